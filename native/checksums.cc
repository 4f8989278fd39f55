// CRC-32 of many stretches of one buffer. A call to Node's own for each would be a seventh of a spool's work.
#include <cstdint>

#include "exports.h"

// Node exports its zlib to addons.
extern "C" unsigned long crc32(unsigned long seed, const unsigned char* data, unsigned length);

namespace logweir {
namespace {

// Takes the buffer, the seed, and pairs of start and end. Overwrites each start with that stretch's checksum.
void Checksums(const Napi::CallbackInfo& info) {
  if (!info[0].IsBuffer() || !info[2].IsTypedArray() ||
      info[2].As<Napi::TypedArray>().TypedArrayType() != napi_uint32_array) {
    throw Napi::TypeError::New(info.Env(), "checksums takes a Buffer, a number and a Uint32Array");
  }
  const auto buffer = info[0].As<Napi::Buffer<unsigned char>>();
  const uint32_t seed = info[1].As<Napi::Number>().Uint32Value();
  auto stretches = info[2].As<Napi::Uint32Array>();
  for (size_t at = 0; at + 1 < stretches.ElementLength(); at += 2) {
    const uint32_t start = stretches[at], end = stretches[at + 1];
    if (start > end || end > buffer.Length())
      throw Napi::RangeError::New(info.Env(), "a stretch is outside the buffer");
    stretches[at] = static_cast<uint32_t>(crc32(seed, buffer.Data() + start, end - start));
  }
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["checksums"] = Napi::Function::New<Checksums>(env);
});

}  // namespace
}  // namespace logweir
