// CRC-32 of many short stretches of one buffer. zlib's is built for long ones, and would be a tenth of a spool's work.
#include <array>
#include <cstdint>

#include "exports.h"

namespace logweir {
namespace {

constexpr size_t kStep = 16;

// kTables[n][b] is what the byte b adds to the checksum when n more bytes follow it.
constexpr auto kTables = [] {
  std::array<std::array<uint32_t, 256>, kStep> tables{};
  for (uint32_t byte = 0; byte < 256; byte++) {
    uint32_t sum = byte;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; bit++) sum = (sum >> 1) ^ (sum & 1 ? 0xedb88320 : 0);
      table[byte] = sum;
    }
  }
  return tables;
}();

uint32_t Crc32(uint32_t seed, const unsigned char* at, const unsigned char* end) {
  uint32_t sum = ~seed;
  for (; end - at >= static_cast<ptrdiff_t>(kStep); at += kStep) {
    uint32_t next = 0;
#pragma GCC unroll 16
    for (size_t place = kStep; place-- > 0;) {
      next ^= kTables[kStep - 1 - place][at[place] ^ (place < 4 ? (sum >> 8 * place) & 0xff : 0)];
    }
    sum = next;
  }
  for (; at < end; at++) sum = (sum >> 8) ^ kTables[0][(sum ^ *at) & 0xff];
  return ~sum;
}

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
    stretches[at] = Crc32(seed, buffer.Data() + start, buffer.Data() + end);
  }
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["checksums"] = Napi::Function::New<Checksums>(env);
});

}  // namespace
}  // namespace logweir
