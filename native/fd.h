#pragma once

#include <unistd.h>

#include <cerrno>
#include <system_error>
#include <utility>

namespace logweir {

// Passes on the result of a system call, or throws std::system_error. It is for threads that have no JavaScript.
inline int Checked(int result, const char* syscall) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), syscall);
  return result;
}

// The one owner of a descriptor. A negative number, as a failed call returns, is no descriptor.
class Fd {
 public:
  explicit Fd(int number) noexcept : number_(number) {}
  Fd(Fd&& other) noexcept : number_(other.Release()) {}
  Fd& operator=(Fd&&) = delete;
  ~Fd() {
    if (number_ >= 0) close(number_);
  }

  explicit operator bool() const noexcept { return number_ >= 0; }
  int get() const noexcept { return number_; }
  int Release() noexcept { return std::exchange(number_, -1); }

 private:
  int number_;
};

}  // namespace logweir
