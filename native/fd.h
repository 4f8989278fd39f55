#pragma once

#include <unistd.h>

#include <utility>

namespace logweir {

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
