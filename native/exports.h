#pragma once

#include <napi.h>

#include <cerrno>
#include <string>

namespace logweir {

// Each source file adds its functions to the addon by defining one static Exports.
class Exports {
 public:
  using Define = void (*)(Napi::Env env, Napi::Object exports);
  explicit Exports(Define define) noexcept;
  static Napi::Object DefineAll(Napi::Env env, Napi::Object exports);

 private:
  Define define_;
  const Exports* next_;
};

// Throws an Error shaped like those of Node's own system calls: `code`, `errno` and `syscall`.
[[noreturn]] void ThrowErrno(Napi::Env env, const char* syscall, int error);

// Passes on the result of a system call, or throws such an Error for `errno` if it is negative.
inline int OrThrow(Napi::Env env, const char* syscall, int result) {
  if (result < 0) ThrowErrno(env, syscall, errno);
  return result;
}

inline int IntOf(const Napi::Value& value) { return value.As<Napi::Number>().Int32Value(); }

// A string with one character for each byte: the type Bytes of src/message/bytes.ts.
inline Napi::Value BytesOf(Napi::Env env, const std::string& bytes) {
  napi_value text = nullptr;
  if (napi_create_string_latin1(env, bytes.data(), bytes.size(), &text) != napi_ok) throw Napi::Error::New(env);
  return {env, text};
}

}  // namespace logweir
