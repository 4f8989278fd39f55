// What Node lacks for a process's resources: setrlimit(2), mallopt(3), malloc_trim(3) and _exit(2).
#include <malloc.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <system_error>
#include <thread>

#include "exports.h"

namespace logweir {
namespace {

void SetOpenFileLimit(const Napi::CallbackInfo& info) {
  const rlim_t count = info[0].As<Napi::Number>().Uint32Value();
  const rlimit limit{count, count};
  if (setrlimit(RLIMIT_NOFILE, &limit) != 0) ThrowErrno(info.Env(), "setrlimit", errno);
}

void ReturnFreeMemory(const Napi::CallbackInfo&) {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

void ShareOneHeap(const Napi::CallbackInfo&) {
#ifdef __GLIBC__
  mallopt(M_ARENA_MAX, 1);
#endif
}

// Node's own exit joins libuv's threads, and one of them may hang in a call that a library or a user's module made.
void ExitAfter(const Napi::CallbackInfo& info) {
  const std::chrono::milliseconds delay(info[0].As<Napi::Number>().Uint32Value());
  const int status = IntOf(info[1]);
  try {
    std::thread([=] {
      std::this_thread::sleep_for(delay);
      _exit(status);
    }).detach();
  } catch (const std::system_error&) {
    _exit(status);
  }
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["exitAfter"] = Napi::Function::New<ExitAfter>(env);
  exports["setOpenFileLimit"] = Napi::Function::New<SetOpenFileLimit>(env);
  exports["shareOneHeap"] = Napi::Function::New<ShareOneHeap>(env);
  exports["returnFreeMemory"] = Napi::Function::New<ReturnFreeMemory>(env);
});

}  // namespace
}  // namespace logweir
