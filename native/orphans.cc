// Collects the processes that the kernel hands to process 1, for src/system/orphans.ts.
#include <sys/wait.h>

#include <string_view>

#include "exports.h"

// Node exports these libuv calls to addons, but the Node-API headers that cmake-js builds with do not declare them.
extern "C" {
struct uv_handle_s;
void uv_walk(uv_loop_s* loop, void (*visit)(uv_handle_s* handle, void* data), void* data);
int uv_is_active(const uv_handle_s* handle);
int uv_handle_get_type(const uv_handle_s* handle);
const char* uv_handle_type_name(int type);
int uv_process_get_pid(const uv_handle_s* process);
}

namespace logweir {
namespace {

// Whether Node started the process, and still waits for its exit status.
bool IsAwaited(uv_loop_s* loop, pid_t pid) {
  struct Search {
    pid_t pid;
    bool found;
  } search{pid, false};
  const auto visit = [](uv_handle_s* handle, void* data) {
    Search& search = *static_cast<Search*>(data);
    const char* type = uv_handle_type_name(uv_handle_get_type(handle));
    if (type == nullptr || std::string_view(type) != "process" || !uv_is_active(handle)) return;
    if (uv_process_get_pid(handle) == search.pid) search.found = true;
  };
  uv_walk(loop, visit, &search);
  return search.found;
}

// Returns false if it had to stop at a child of Node's, as the kernel shows only one ended process at a time.
Napi::Value ReapOrphans(const Napi::CallbackInfo& info) {
  uv_loop_s* loop = nullptr;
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
