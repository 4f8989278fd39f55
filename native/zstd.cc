// Zstandard streams through the system's library, for src/system/zstd.ts. Node has none before version 22. The library
// is opened at run time, so the little that is needed of its stable interface is declared here.
#include <dlfcn.h>

#include <cstdint>
#include <string>

#include "exports.h"

namespace logweir {
namespace {

struct Window {
  uint8_t* data;
  size_t size;
  size_t position;
};

constexpr int kCompressionLevel = 100;

// Later versions of Node export another version of these functions, which the library would call in place of its own.
// AddressSanitizer refuses the flag.
#if defined(RTLD_DEEPBIND) && !defined(__SANITIZE_ADDRESS__)
constexpr int kOwnSymbolsFirst = RTLD_DEEPBIND;
#else
constexpr int kOwnSymbolsFirst = 0;
#endif

class Library {
 public:
  // Throws if the library cannot be opened, and tries again at the next call.
  static const Library& Get(Napi::Env env) {
    static const Library library(env);
    return library;
  }

  void* (*create_packer)();
  void* (*create_unpacker)();
  size_t (*free_packer)(void*);
  size_t (*free_unpacker)(void*);
  size_t (*set_parameter)(void*, int, int);
  size_t (*pack)(void*, Window*, Window*, int);
  size_t (*unpack)(void*, Window*, Window*);
  unsigned (*is_error)(size_t);
  const char* (*error_name)(size_t);

 private:
  explicit Library(Napi::Env env) {
    void* handle = dlopen("libzstd.so.1", RTLD_NOW | RTLD_LOCAL | kOwnSymbolsFirst);
    const auto find = [&]<typename Function>(Function& function, const char* name) {
      function = handle == nullptr ? nullptr : reinterpret_cast<Function>(dlsym(handle, name));
      if (function != nullptr) return;
      const char* reason = dlerror();
      throw Napi::Error::New(env, reason != nullptr ? reason : name);
    };
    find(create_packer, "ZSTD_createCCtx");
    find(create_unpacker, "ZSTD_createDCtx");
    find(free_packer, "ZSTD_freeCCtx");
    find(free_unpacker, "ZSTD_freeDCtx");
    find(set_parameter, "ZSTD_CCtx_setParameter");
    find(pack, "ZSTD_compressStream2");
    find(unpack, "ZSTD_decompressStream");
    find(is_error, "ZSTD_isError");
    find(error_name, "ZSTD_getErrorName");
  }
};

Window WindowOf(const Napi::Value& value) {
  if (!value.IsBuffer()) throw Napi::TypeError::New(value.Env(), "expected a Buffer");
  const auto buffer = value.As<Napi::Buffer<uint8_t>>();
  return {buffer.Data(), buffer.Length(), 0};
}

class ZstdStream : public Napi::ObjectWrap<ZstdStream> {
 public:
  // (level) packs, and () unpacks.
  explicit ZstdStream(const Napi::CallbackInfo& info)
      : ObjectWrap(info), library_(Library::Get(info.Env())), packs_(info[0].IsNumber()) {
    context_ = packs_ ? library_.create_packer() : library_.create_unpacker();
    if (context_ == nullptr) throw Napi::Error::New(info.Env(), "out of memory");
    if (packs_) library_.set_parameter(context_, kCompressionLevel, IntOf(info[0]));
  }
  ~ZstdStream() override { Free(); }

  // (input, output, directive). Gives [bytes read, bytes written, whether the flush or the frame is complete].
  Napi::Value Step(const Napi::CallbackInfo& info) {
    const Napi::Env env = info.Env();
    if (context_ == nullptr) throw Napi::Error::New(env, "the stream is closed");
    Window input = WindowOf(info[0]);
    Window output = WindowOf(info[1]);
    const size_t left =
        packs_ ? library_.pack(context_, &output, &input, IntOf(info[2])) : library_.unpack(context_, &output, &input);
    if (library_.is_error(left) != 0) throw Napi::Error::New(env, library_.error_name(left));
    Napi::Array result = Napi::Array::New(env, 3);
    result.Set(0U, static_cast<double>(input.position));
    result.Set(1U, static_cast<double>(output.position));
    result.Set(2U, left == 0);
    return result;
  }

  void Close(const Napi::CallbackInfo&) { Free(); }

 private:
  void Free() {
    if (context_ != nullptr) (packs_ ? library_.free_packer : library_.free_unpacker)(context_);
    context_ = nullptr;
  }

  const Library& library_;
  const bool packs_;
  void* context_ = nullptr;
};

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["ZstdStream"] = ZstdStream::DefineClass(
      env, "ZstdStream",
      {ZstdStream::InstanceMethod<&ZstdStream::Step>("step"), ZstdStream::InstanceMethod<&ZstdStream::Close>("close")});
});

}  // namespace
}  // namespace logweir
