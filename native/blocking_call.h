#pragma once

#include <sys/uio.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace logweir {

// One call that may hang, with its arguments sorted by type. It runs on a thread of call_thread.cc.
struct Call {
  // Returns the result, or -1 with errno set. It must not touch JavaScript.
  using Perform = int64_t (*)(Call& call);

  Perform perform;
  std::vector<int64_t> numbers;
  std::vector<std::string> texts;
  std::vector<iovec> buffers;  // JavaScript keeps these alive, and leaves them alone, until the answer.
  int64_t result = 0;          // Or -errno.
  std::string output;          // What the call gives beside its result. JavaScript gets it as a Buffer.

  int64_t Number(size_t index) const noexcept { return index < numbers.size() ? numbers[index] : -1; }
  int Int(size_t index) const noexcept { return static_cast<int>(Number(index)); }
  const char* Text(size_t index) const noexcept { return index < texts.size() ? texts[index].c_str() : ""; }
};

// A source file offers a call to src/system/lane.ts by defining one static BlockingCall.
class BlockingCall {
 public:
  BlockingCall(std::string_view name, Call::Perform perform) noexcept;
  // Null if there is no call of that name.
  static Call::Perform Find(std::string_view name) noexcept;

 private:
  std::string_view name_;
  Call::Perform perform_;
  const BlockingCall* next_;
};

}  // namespace logweir
