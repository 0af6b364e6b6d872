// The benchmark's native yardsticks: ISA-L behind the thinnest binding, and the machine's limits.

#include <isa-l/crc.h>
#include <node_api.h>
#include <stdint.h>

typedef struct {
  uint8_t* data;
  size_t len;
} Bytes;

static void read_arguments(napi_env env, napi_callback_info info, size_t count, Bytes* buffers) {
  napi_value values[2];
  size_t given = count;
  napi_get_cb_info(env, info, &given, values, NULL, NULL);
  for (size_t index = 0; index < count; index++) {
    Bytes* buffer = &buffers[index];
    napi_get_typedarray_info(env, values[index], NULL, &buffer->len, (void**)&buffer->data, NULL, NULL);
  }
}

static napi_value number(napi_env env, uint32_t value) {
  napi_value result;
  napi_create_uint32(env, value, &result);
  return result;
}

static napi_value nothing(napi_env env, napi_callback_info info) { return NULL; }

static napi_value look_up_two(napi_env env, napi_callback_info info) {
  Bytes buffers[2];
  read_arguments(env, info, 2, buffers);
  return NULL;
}

// Touches one byte of each cache line, which is all that it takes to fetch the line.
static napi_value read_lines(napi_env env, napi_callback_info info) {
  Bytes buffer;
  read_arguments(env, info, 1, &buffer);
  uint32_t sum = 0;
  for (size_t at = 0; at < buffer.len; at += 64) sum += buffer.data[at];
  return number(env, sum);
}

static napi_value isal_crc(napi_env env, napi_callback_info info) {
  Bytes buffer;
  read_arguments(env, info, 1, &buffer);
  return number(env, ~crc32_iscsi(buffer.data, buffer.len, ~0u));
}

// Counts the 512-byte blocks whose guard is wrong, in one call for the whole buffer.
static napi_value isal_guards(napi_env env, napi_callback_info info) {
  Bytes buffer;
  read_arguments(env, info, 1, &buffer);
  uint32_t wrong = 0;
  for (uint8_t* block = buffer.data; block < buffer.data + buffer.len; block += 520) {
    wrong += crc16_t10dif(0, block, 512) != (block[512] << 8 | block[513]);
  }
  return number(env, wrong);
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {"nothing", .method = nothing},   {"lookUpTwo", .method = look_up_two},  {"readLines", .method = read_lines},
      {"isalCrc", .method = isal_crc}, {"isalGuards", .method = isal_guards},
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  return exports;
}
