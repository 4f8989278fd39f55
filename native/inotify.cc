// The calls of src/system/inotify.ts. Only adding a watch resolves a path, so only that can hang.
#include <sys/inotify.h>

#include <cerrno>

#include "blocking_call.h"
#include "exports.h"

namespace logweir {
namespace {

Napi::Value CreateInotify(const Napi::CallbackInfo& info) {
  const int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
  if (fd < 0) ThrowErrno(info.Env(), "inotify_init1", errno);
  return Napi::Number::New(info.Env(), fd);
}

// It fails only if the kernel has removed the watch already.
void RemoveWatch(const Napi::CallbackInfo& info) { inotify_rm_watch(IntOf(info[0]), IntOf(info[1])); }

const BlockingCall kWatch("watch", [](Call& call) -> int64_t {
  return inotify_add_watch(call.Int(0), call.Text(0), static_cast<uint32_t>(call.Number(1)));
});

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["createInotify"] = Napi::Function::New<CreateInotify>(env);
  exports["removeWatch"] = Napi::Function::New<RemoveWatch>(env);
});

}  // namespace
}  // namespace logweir
