// Waits for a descriptor to be readable, which Node can do only for its own streams.
#include <array>
#include <functional>
#include <thread>

#include "epoll.h"
#include "exports.h"
#include "threaded.h"

namespace logweir {
namespace {

// Notifies JavaScript once when a borrowed descriptor is readable, and again after each Arm.
class Waiter {
 public:
  Waiter(std::function<void()> notify, int fd) : fd_(fd) {
    epoll_.Control(EPOLL_CTL_ADD, fd_, kId, EPOLLIN | EPOLLONESHOT);
    thread_ = std::thread([this, notify] { Run(notify); });
  }

  ~Waiter() {
    epoll_.Stop();
    thread_.join();
  }

  void Arm() { epoll_.Control(EPOLL_CTL_MOD, fd_, kId, EPOLLIN | EPOLLONESHOT); }

 private:
  static constexpr uint32_t kId = Epoll::kStopId + 1;

  void Run(const std::function<void()>& notify) {
    for (std::array<epoll_event, 1> events;;) {
      for (const epoll_event& event : epoll_.Wait(events, -1)) {
        if (event.data.u64 == Epoll::kStopId) return;
        notify();
      }
    }
  }

  const int fd_;
  const Epoll epoll_;
  std::thread thread_;
};

class ReadableWatch : public Napi::ObjectWrap<ReadableWatch> {
 public:
  explicit ReadableWatch(const Napi::CallbackInfo& info) : ObjectWrap(info), waiter_(info[1], IntOf(info[0])) {}

  void Arm(const Napi::CallbackInfo& info) {
    waiter_.With(info.Env(), [](Waiter& waiter) { waiter.Arm(); });
  }

  void Close(const Napi::CallbackInfo&) { waiter_.Close(); }

 private:
  Threaded<Waiter> waiter_;
};

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  using Self = ReadableWatch;
  exports["ReadableWatch"] = Self::DefineClass(
      env, "ReadableWatch", {Self::InstanceMethod<&Self::Arm>("arm"), Self::InstanceMethod<&Self::Close>("close")});
});

}  // namespace
}  // namespace logweir
