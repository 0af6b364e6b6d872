// Shares ownership of an ArrayBuffer's bytes with V8, which Node-API cannot do. See store.rs.
//
// V8 is declared here and bound weakly, so that no headers are needed and one binary loads in every
// Node release, and in runtimes that have no V8 at all.

#ifdef __APPLE__
// The one part of libc++'s `shared_ptr` that is not inline. It comes from the host, like V8: a host
// in which `ArrayBuffer::New` below resolves has libc++.
asm(".weak_reference __ZNSt3__119__shared_weak_count14__release_weakEv");
#endif

#include <cstdint>
#include <initializer_list>
#include <memory>
#include <new>

#define WEAK __attribute__((weak))

namespace v8 {
class Isolate {
 public:
  WEAK static Isolate* GetCurrent();
};

class V8 {
 public:
  WEAK static const char* GetVersion();
};

using Free = void (*)(void* data, std::size_t len, void* owner);

class BackingStore {
 public:
  WEAK ~BackingStore();
  WEAK void* Data() const;
  WEAK std::size_t ByteLength() const;
  WEAK bool IsShared() const;
  WEAK bool IsResizableByUserJavaScript() const;
  // It is never called. Whether it resolves tells us about the host.
  WEAK static void* Reallocate(Isolate*, std::unique_ptr<BackingStore>, std::size_t);
};

class ArrayBuffer {
 public:
  WEAK std::shared_ptr<BackingStore> GetBackingStore();
  // Its mangled name spells out `shared_ptr`, so it resolves only in a host that was built with the
  // same C++ library as we were.
  WEAK static void* New(Isolate*, std::shared_ptr<BackingStore>);
  WEAK static std::unique_ptr<BackingStore> NewBackingStore(void*, std::size_t, Free, void*);
};

class SharedArrayBuffer {
 public:
  WEAK static void* New(Isolate*, std::shared_ptr<BackingStore>);
  WEAK static std::unique_ptr<BackingStore> NewBackingStore(void*, std::size_t, Free, void*);
};
}  // namespace v8

using Share = std::shared_ptr<v8::BackingStore>;
static_assert(sizeof(Share) == 2 * sizeof(void*), "store.rs keeps a share in two words, the pointer first");

// A weak member function is a pointer first, which is null if the host lacks it.
template <typename Function>
static bool resolves(Function function) {
  std::uintptr_t address;
  __builtin_memcpy(&address, &function, sizeof address);
  return address != 0;
}

// Null unless the host has all that a hold needs.
extern "C" const char* dml_v8_version() {
  const bool is_complete =
      resolves(&v8::V8::GetVersion) && resolves(&v8::ArrayBuffer::New) &&
      resolves(&v8::ArrayBuffer::GetBackingStore) && resolves(&v8::BackingStore::Data) &&
      resolves(&v8::BackingStore::ByteLength) && resolves(&v8::BackingStore::IsShared) &&
      resolves(&v8::BackingStore::IsResizableByUserJavaScript);
  return is_complete ? v8::V8::GetVersion() : nullptr;
}

extern "C" bool dml_v8_reallocates() { return resolves(&v8::BackingStore::Reallocate); }

// In Node a napi_value is the pointer inside a v8::Local, so it serves as `this`.
extern "C" bool dml_hold(v8::ArrayBuffer* buffer, std::uintptr_t address, std::size_t len, void* share) {
  Share store = buffer->GetBackingStore();
  // Shrinking gives pages back whoever holds the store. Shared memory can only grow.
  if (!store || (store->IsResizableByUserJavaScript() && !store->IsShared())) return false;
  const auto start = reinterpret_cast<std::uintptr_t>(store->Data());
  if (address < start || address - start + len > store->ByteLength()) return false;
  new (share) Share(std::move(store));
  return true;
}

extern "C" void dml_release(Share* share) { share->~Share(); }

// See mapping.rs.
#ifdef __linux__
#include <dlfcn.h>

// A new `shared_ptr` needs `operator new` and `operator delete`. They come from the host, like V8.
asm(".weak _Znwm, _ZdlPv, __cxa_pure_virtual");

extern "C" bool dml_can_adopt() {
  // The language gives no way to take the address of these, or takes it to be there.
  for (const char* name : {"_Znwm", "_ZdlPv", "_ZN2v812BackingStoreD1Ev"})
    if (!dlsym(RTLD_DEFAULT, name)) return false;
  return dml_v8_version() && resolves(&v8::Isolate::GetCurrent) &&
         resolves(&v8::ArrayBuffer::NewBackingStore) && resolves(&v8::SharedArrayBuffer::New) &&
         resolves(&v8::SharedArrayBuffer::NewBackingStore);
}

template <typename Buffer>
static void* adopt(void* data, std::size_t len, v8::Free free, void* owner) {
  return Buffer::New(v8::Isolate::GetCurrent(), Buffer::NewBackingStore(data, len, free, owner));
}

extern "C" void* dml_adopt(void* data, std::size_t len, bool is_shared, v8::Free free, void* owner) {
  return (is_shared ? adopt<v8::SharedArrayBuffer> : adopt<v8::ArrayBuffer>)(data, len, free, owner);
}
#endif
