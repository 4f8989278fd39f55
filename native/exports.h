#pragma once

#include <napi.h>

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

}  // namespace logweir
