// Runs lists of file system calls on a thread of their own: one wake-up serves hundreds of files, and a disk that hangs
// holds none of libuv's threads. The thread is never joined, so it cannot hold up the exit either.
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <system_error>
#include <thread>
#include <vector>

#include "exports.h"

namespace logweir {
namespace {

constexpr auto kIdleLife = std::chrono::seconds(10);
constexpr uint64_t kExactInDouble = (uint64_t{1} << 53) - 1;

// In the order of CALL_NAMES in src/system/file-calls.ts.
enum class Name { kWrite, kStat, kFstat, kOpen, kClose, kSync, kTruncate, kReserve, kChown, kMkdir, kRename, kRemove };

// A call's arguments, sorted by type.
struct Call {
  Name name;
  std::vector<int64_t> numbers;
  std::vector<std::string> paths;
  std::vector<iovec> data;  // JavaScript keeps these buffers alive and unchanged until the answer.
  int64_t result = 0;       // Or -errno.
  struct stat status = {};

  int64_t Number(size_t index) const noexcept { return index < numbers.size() ? numbers[index] : -1; }
  const char* Path(size_t index) const noexcept { return index < paths.size() ? paths[index].c_str() : ""; }
};

int64_t Perform(Call& call) noexcept {
  const int first = static_cast<int>(call.Number(0));
  switch (call.name) {
    case Name::kWrite:
      return writev(first, call.data.data(), static_cast<int>(call.data.size()));
    case Name::kStat:
      return stat(call.Path(0), &call.status);
    case Name::kFstat:
      return fstat(first, &call.status);
    case Name::kOpen:
      return open(call.Path(0), first | O_CLOEXEC, static_cast<mode_t>(call.Number(1)));
    case Name::kClose:
      return close(first) == 0 || errno == EINTR ? 0 : -1;
    case Name::kSync:
      return fdatasync(first);
    case Name::kTruncate:
      return ftruncate(first, call.Number(1));
    case Name::kReserve:
      return fallocate(first, FALLOC_FL_KEEP_SIZE, call.Number(1), call.Number(2));
    case Name::kChown:
      return fchown(first, static_cast<uid_t>(call.Number(1)), static_cast<gid_t>(call.Number(2)));
    case Name::kMkdir:
      return mkdir(call.Path(0), static_cast<mode_t>(first));
    case Name::kRename:
      return rename(call.Path(0), call.Path(1));
    case Name::kRemove:
      return remove(call.Path(0));
  }
  errno = ENOSYS;
  return -1;
}

// [name, ...arguments], where an argument is a number, a path with one character a byte, or a Buffer.
Call ReadCall(const Napi::Array& list) {
  Call call{static_cast<Name>(list.Get(0U).As<Napi::Number>().Int32Value()), {}, {}, {}};
  for (uint32_t index = 1, length = list.Length(); index < length; index++) {
    const Napi::Value value = list.Get(index);
    if (value.IsNumber()) {
      call.numbers.push_back(value.As<Napi::Number>().Int64Value());
    } else if (value.IsBuffer()) {
      const auto buffer = value.As<Napi::Buffer<char>>();
      call.data.push_back({buffer.Data(), buffer.Length()});
    } else {
      const std::u16string path = value.As<Napi::String>().Utf16Value();
      call.paths.emplace_back(path.begin(), path.end());
    }
  }
  return call;
}

// Shared by JavaScript and the thread. `calls` is the thread's from kAsked until the answer.
struct Desk {
  enum class State { kFree, kAsked, kAnswered, kTornDown };
  std::mutex mutex;
  std::condition_variable asked;
  State state = State::kFree;
  bool staffed = false;
  std::vector<Call> calls;
  Napi::ThreadSafeFunction bell;
};

// Six numbers a call: result, device, inode, mode, size, time of the last change in ms.
void Answer(Napi::Env env, Napi::Function callback, Desk& desk) {
  std::unique_lock lock(desk.mutex);
  auto answers = Napi::Float64Array::New(env, desk.calls.size() * 6);
  double* next = answers.Data();
  for (const Call& call : desk.calls) {
    *next++ = static_cast<double>(call.result);
    *next++ = static_cast<double>(call.status.st_dev & kExactInDouble);
    *next++ = static_cast<double>(call.status.st_ino & kExactInDouble);
    *next++ = call.status.st_mode;
    *next++ = static_cast<double>(call.status.st_size);
    *next++ = static_cast<double>(int64_t{call.status.st_mtim.tv_sec} * 1000 + call.status.st_mtim.tv_nsec / 1'000'000);
  }
  desk.state = Desk::State::kFree;
  lock.unlock();
  desk.bell.Unref(env);
  callback.Call({answers});
}

void Serve(const std::shared_ptr<Desk>& desk) {
  std::unique_lock lock(desk->mutex);
  while (desk->asked.wait_for(lock, kIdleLife, [&] { return desk->state == Desk::State::kAsked; })) {
    lock.unlock();
    for (Call& call : desk->calls) {
      do call.result = Perform(call);
      while (call.result < 0 && errno == EINTR);
      if (call.result < 0) call.result = -errno;
    }
    lock.lock();
    if (desk->state == Desk::State::kTornDown) break;
    desk->state = Desk::State::kAnswered;
    desk->bell.NonBlockingCall([desk](Napi::Env env, Napi::Function callback) { Answer(env, callback, *desk); });
  }
  desk->staffed = false;
}

void Ask(const std::shared_ptr<Desk>& desk, const Napi::CallbackInfo& info) {
  const auto lists = info[0].As<Napi::Array>();
  std::vector<Call> calls;
  for (uint32_t index = 0, length = lists.Length(); index < length; index++) {
    calls.push_back(ReadCall(lists.Get(index).As<Napi::Array>()));
  }
  std::unique_lock lock(desk->mutex);
  if (desk->state != Desk::State::kFree) throw Napi::Error::New(info.Env(), "the last calls are not yet answered");
  try {
    if (!desk->staffed) std::thread(Serve, desk).detach();
  } catch (const std::system_error& error) {
    ThrowErrno(info.Env(), "starting a thread to write files", error.code().value());
  }
  desk->staffed = true;
  desk->calls = std::move(calls);
  desk->state = Desk::State::kAsked;
  desk->bell.Ref(info.Env());
  lock.unlock();
  desk->asked.notify_one();
}

// Takes the function that gets the answers, and returns the one that takes calls.
Napi::Value CreateFileThread(const Napi::CallbackInfo& info) {
  if (!info[0].IsFunction()) throw Napi::TypeError::New(info.Env(), "createFileThread takes a function");
  const auto desk = std::make_shared<Desk>();
  desk->bell =
      Napi::ThreadSafeFunction::New(info.Env(), info[0].As<Napi::Function>(), "logweir", 0, 1, [desk](Napi::Env) {
        const std::lock_guard lock(desk->mutex);
        desk->state = Desk::State::kTornDown;
      });
  desk->bell.Unref(info.Env());
  return Napi::Function::New(info.Env(), [desk](const Napi::CallbackInfo& call) { Ask(desk, call); });
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["createFileThread"] = Napi::Function::New<CreateFileThread>(env);
});

}  // namespace
}  // namespace logweir
