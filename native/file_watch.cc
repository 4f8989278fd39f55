// inotify for src/system/file-watch.ts. Node's own watch looks its path up on the event loop, where a hang stops all.
#include <sys/inotify.h>

#include <cerrno>

#include "blocking_call.h"
#include "exports.h"

namespace logweir {
namespace {

Napi::Value OpenInotify(const Napi::CallbackInfo& info) {
  const int fd = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
  if (fd < 0) ThrowErrno(info.Env(), "inotify_init1", errno);
  return Napi::Number::New(info.Env(), fd);
}

// It fails only for a watch that the kernel has removed already.
void RemoveInotifyWatch(const Napi::CallbackInfo& info) {
  inotify_rm_watch(info[0].As<Napi::Number>(), info[1].As<Napi::Number>());
}

const BlockingCall kAddWatch("watchFile", [](Call& call) -> int64_t {
  return inotify_add_watch(call.Int(0), call.Text(0), IN_ATTRIB | IN_DELETE_SELF | IN_MOVE_SELF | IN_DONT_FOLLOW);
});

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["openInotify"] = Napi::Function::New<OpenInotify>(env);
  exports["removeInotifyWatch"] = Napi::Function::New<RemoveInotifyWatch>(env);
});

}  // namespace
}  // namespace logweir
