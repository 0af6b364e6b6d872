// The benchmark's native yardsticks: ISA-L behind the thinnest binding, and the machine's limits.

#include <isa-l/crc.h>
#include <node_api.h>
#include <stdint.h>
#include <stdlib.h>
#include <time.h>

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

// ISA-L leaves the upper halves of the vector registers in use. Intel CPUs then charge each later
// switch between SSE and AVX code about 150 ns, which would fall on other contenders.
static void release_vectors(void) {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx")) __asm__ volatile("vzeroupper");
#endif
}

static napi_value isal_crc(napi_env env, napi_callback_info info) {
  Bytes buffer;
  read_arguments(env, info, 1, &buffer);
  uint32_t crc = ~crc32_iscsi(buffer.data, buffer.len, ~0u);
  release_vectors();
  return number(env, crc);
}

// Counts the 512-byte blocks whose guard is wrong, in one call for the whole buffer.
static napi_value isal_guards(napi_env env, napi_callback_info info) {
  Bytes buffer;
  read_arguments(env, info, 1, &buffer);
  uint32_t wrong = 0;
  for (uint8_t* block = buffer.data; block < buffer.data + buffer.len; block += 520) {
    wrong += crc16_t10dif(0, block, 512) != (block[512] << 8 | block[513]);
  }
  release_vectors();
  return number(env, wrong);
}

// The same CRC as a job on libuv's threads, which is how other addons leave the event loop.
typedef struct {
  Bytes buffer;
  uint32_t crc;
  napi_ref keeper;
  napi_deferred deferred;
  napi_async_work work;
} CrcJob;

static void run_job(napi_env env, void* data) {
  CrcJob* job = data;
  job->crc = ~crc32_iscsi(job->buffer.data, job->buffer.len, ~0u);
  release_vectors();
}

static void finish_job(napi_env env, napi_status status, void* data) {
  CrcJob* job = data;
  napi_resolve_deferred(env, job->deferred, number(env, job->crc));
  napi_delete_reference(env, job->keeper);
  napi_delete_async_work(env, job->work);
  free(job);
}

static napi_value isal_crc_on_libuv(napi_env env, napi_callback_info info) {
  CrcJob* job = malloc(sizeof *job);
  napi_value buffer, name, promise;
  napi_get_cb_info(env, info, &(size_t){1}, &buffer, NULL, NULL);
  napi_get_typedarray_info(env, buffer, NULL, &job->buffer.len, (void**)&job->buffer.data, NULL, NULL);
  napi_create_reference(env, buffer, 1, &job->keeper);
  napi_create_promise(env, &job->deferred, &promise);
  napi_create_string_latin1(env, "crc", 3, &name);
  napi_create_async_work(env, NULL, name, run_job, finish_job, job, &job->work);
  napi_queue_async_work(env, job->work);
  return promise;
}

// The nanoseconds of CPU time that the calling thread has used.
static napi_value thread_time(napi_env env, napi_callback_info info) {
  struct timespec time;
  napi_value result;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  napi_create_double(env, time.tv_sec * 1e9 + time.tv_nsec, &result);
  return result;
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      {"nothing", .method = nothing},   {"lookUpTwo", .method = look_up_two},  {"readLines", .method = read_lines},
      {"isalCrc", .method = isal_crc}, {"isalGuards", .method = isal_guards}, {"isalCrcOnLibuv", .method = isal_crc_on_libuv},
      {"threadTime", .method = thread_time},
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  return exports;
}
