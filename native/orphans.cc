// Collects the processes that the kernel hands to process 1, for src/system/orphans.ts.
#include <sys/wait.h>
#include <uv.h>

#include "exports.h"

namespace logweir {
namespace {

// Whether Node started the process, and still waits for its exit status.
bool IsAwaited(uv_loop_t* loop, pid_t pid) {
  struct Search {
    pid_t pid;
    bool found;
  } search{pid, false};
  const uv_walk_cb visit = [](uv_handle_t* handle, void* data) {
    Search& search = *static_cast<Search*>(data);
    if (uv_handle_get_type(handle) != UV_PROCESS || !uv_is_active(handle)) return;
    if (uv_process_get_pid(reinterpret_cast<uv_process_t*>(handle)) == search.pid) search.found = true;
  };
  uv_walk(loop, visit, &search);
  return search.found;
}

// Returns false if it had to stop at a child of Node's, as the kernel shows only one ended process at a time.
Napi::Value ReapOrphans(const Napi::CallbackInfo& info) {
  uv_loop_t* loop = nullptr;
  if (napi_get_uv_event_loop(info.Env(), &loop) != napi_ok) throw Napi::Error::New(info.Env());
  for (;;) {
    siginfo_t ended{};
    if (waitid(P_ALL, 0, &ended, WEXITED | WNOHANG | WNOWAIT) != 0 || ended.si_pid == 0) {
      return Napi::Boolean::New(info.Env(), true);
    }
    if (IsAwaited(loop, ended.si_pid)) return Napi::Boolean::New(info.Env(), false);
    waitpid(ended.si_pid, nullptr, WNOHANG);
  }
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["reapOrphans"] = Napi::Function::New<ReapOrphans>(env);
});

}  // namespace
}  // namespace logweir
