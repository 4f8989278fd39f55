#pragma once

#include <napi.h>

#include <memory>
#include <optional>
#include <system_error>

#include "exports.h"

namespace logweir {

// Owns a Worker: an object with a thread that notifies JavaScript, and that its destructor joins.
//
// The thread must end before the function through which it notifies is freed. Close ends it, and so does that
// function's finalizer, which runs if the environment is torn down first; hence the two share the worker. An open
// worker keeps the event loop alive. A notification that was on its way may still arrive after Close.
template <typename Worker>
class Threaded {
 public:
  template <typename... Arguments>
  explicit Threaded(const Napi::Value& callback, Arguments... arguments) {
    const Napi::Env env = callback.Env();
    if (!callback.IsFunction()) throw Napi::TypeError::New(env, "a function was expected");
    notifier_ = Napi::ThreadSafeFunction::New(env, callback.As<Napi::Function>(), "logweir", 0, 1,
                                              [worker = worker_](Napi::Env) { worker->reset(); });
    try {
      worker_->emplace([notifier = notifier_] { notifier.NonBlockingCall(); }, arguments...);
    } catch (const std::system_error& error) {
      notifier_.Release();
      ThrowErrno(env, "starting a thread to wait on descriptors", error.code().value());
    }
  }

  explicit operator bool() const noexcept { return worker_->has_value(); }
  Worker* operator->() const noexcept { return &**worker_; }

  // Turns what the work throws into a JavaScript error.
  template <typename Work>
  void With(Napi::Env env, Work work) const {
    if (!*this) throw Napi::Error::New(env, "it is closed");
    try {
      work(**worker_);
    } catch (const std::exception& error) {
      throw Napi::Error::New(env, error.what());
    }
  }

  void Close() {
    if (!*this) return;
    worker_->reset();
    notifier_.Release();
  }

 private:
  const std::shared_ptr<std::optional<Worker>> worker_ = std::make_shared<std::optional<Worker>>();
  Napi::ThreadSafeFunction notifier_;
};

}  // namespace logweir
