// The socket options that Node has no call for: timing, and the device or namespace in which a socket lives.
#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <cerrno>
#include <string>

#include "exports.h"
#include "fd.h"

namespace logweir {
namespace {

Fd Checked(Napi::Env env, const char* syscall, int result) {
  if (result < 0) ThrowErrno(env, syscall, errno);
  return Fd(result);
}

void SetOption(Napi::Env env, int fd, int level, int name, int value) {
  if (setsockopt(fd, level, name, &value, sizeof value) != 0) ThrowErrno(env, "setsockopt", errno);
}

// (fd, idleSeconds, intervalSeconds, probes). Zero keeps the system's default.
void SetKeepAlive(const Napi::CallbackInfo& info) {
  const int fd = info[0].As<Napi::Number>().Int32Value();
  SetOption(info.Env(), fd, SOL_SOCKET, SO_KEEPALIVE, 1);
  size_t argument = 1;
  for (const int name : {TCP_KEEPIDLE, TCP_KEEPINTVL, TCP_KEEPCNT}) {
    const int value = info[argument++].As<Napi::Number>().Int32Value();
    if (value > 0) SetOption(info.Env(), fd, IPPROTO_TCP, name, value);
  }
}

// A socket stays in the namespace that it was made in, so this thread leaves its own for one call only.
int SocketIn(Napi::Env env, const std::string& namespace_path, int family, int type) {
  const int protocol = type == SOCK_RAW ? IPPROTO_RAW : 0;
  type |= SOCK_NONBLOCK | SOCK_CLOEXEC;
  if (namespace_path.empty()) return socket(family, type, protocol);
  const Fd own = Checked(env, "open", open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC));
  const Fd other = Checked(env, "open", open(namespace_path.c_str(), O_RDONLY | O_CLOEXEC));
  if (setns(other.get(), CLONE_NEWNET) != 0) ThrowErrno(env, "setns", errno);
  const int fd = socket(family, type, protocol);
  const int socket_error = errno;
  if (setns(own.get(), CLONE_NEWNET) != 0) Napi::Error::Fatal("setns", "cannot return to the daemon's network");
  errno = socket_error;
  return fd;
}

// Port 0 is the kernel's choice.
void BindTo(Napi::Env env, int fd, const std::string& address, int port = 0) {
  addrinfo hints{};
  hints.ai_flags = AI_NUMERICHOST;
  addrinfo* found = nullptr;
  if (getaddrinfo(address.c_str(), std::to_string(port).c_str(), &hints, &found) != 0) ThrowErrno(env, "bind", EINVAL);
  const int error = bind(fd, found->ai_addr, found->ai_addrlen) == 0 ? 0 : errno;
  freeaddrinfo(found);
  if (error != 0) ThrowErrno(env, "bind", error);
}

// (ipv6, "tcp" or "udp" or "raw", namespacePath, device, freeBind, address). Empty strings ask for nothing. The caller
// owns the descriptor.
Napi::Value OpenOutgoingSocket(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const int family = info[0].As<Napi::Boolean>().Value() ? AF_INET6 : AF_INET;
  const std::string kind = info[1].As<Napi::String>();
  const int type = kind == "tcp" ? SOCK_STREAM : kind == "udp" ? SOCK_DGRAM : SOCK_RAW;
  const std::string namespace_path = info[2].As<Napi::String>();
  const std::string device = info[3].As<Napi::String>();
  Fd fd = Checked(env, "socket", SocketIn(env, namespace_path, family, type));
  if (!device.empty() &&
      setsockopt(fd.get(), SOL_SOCKET, SO_BINDTODEVICE, device.c_str(), static_cast<socklen_t>(device.size() + 1)) != 0)
    ThrowErrno(env, "setsockopt", errno);
  if (info[4].As<Napi::Boolean>().Value()) SetOption(env, fd.get(), IPPROTO_IP, IP_FREEBIND, 1);
  if (const std::string address = info[5].As<Napi::String>(); !address.empty()) BindTo(env, fd.get(), address);
  return Napi::Number::New(env, fd.Release());
}

// (namespacePath, address, port). Gives a TCP socket that is ready to listen. The caller owns the descriptor.
Napi::Value BindTcpSocket(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const std::string address = info[1].As<Napi::String>();
  const bool ipv6 = address.find(':') != address.npos;
  const int type = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC;
  Fd fd = Checked(env, "socket", SocketIn(env, info[0].As<Napi::String>(), ipv6 ? AF_INET6 : AF_INET, type));
  SetOption(env, fd.get(), SOL_SOCKET, SO_REUSEADDR, 1);
  if (ipv6) SetOption(env, fd.get(), IPPROTO_IPV6, IPV6_V6ONLY, 1);
  BindTo(env, fd.get(), address, info[2].As<Napi::Number>().Int32Value());
  return Napi::Number::New(env, fd.Release());
}

// (namespacePath, type), where the type is "DGRAM", "STREAM" or "SEQPACKET". The caller owns the descriptor.
Napi::Value OpenUnixSocketIn(const Napi::CallbackInfo& info) {
  const std::string name = info[1].As<Napi::String>();
  const int type = name == "STREAM" ? SOCK_STREAM : name == "SEQPACKET" ? SOCK_SEQPACKET : SOCK_DGRAM;
  const int fd = SocketIn(info.Env(), info[0].As<Napi::String>(), AF_UNIX, type | SOCK_NONBLOCK | SOCK_CLOEXEC);
  return Napi::Number::New(info.Env(), Checked(info.Env(), "socket", fd).Release());
}

// (fd, milliseconds)
void SetUserTimeout(const Napi::CallbackInfo& info) {
  SetOption(info.Env(), info[0].As<Napi::Number>().Int32Value(), IPPROTO_TCP, TCP_USER_TIMEOUT,
            info[1].As<Napi::Number>().Int32Value());
}

// What a socket's peer has not yet acknowledged.
Napi::Value UnsentBytes(const Napi::CallbackInfo& info) {
  int bytes = 0;
  if (ioctl(info[0].As<Napi::Number>().Int32Value(), TIOCOUTQ, &bytes) != 0) return info.Env().Undefined();
  return Napi::Number::New(info.Env(), bytes);
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["unsentBytes"] = Napi::Function::New<UnsentBytes>(env);
  exports["bindTcpSocket"] = Napi::Function::New<BindTcpSocket>(env);
  exports["openUnixSocketIn"] = Napi::Function::New<OpenUnixSocketIn>(env);
  exports["setUserTimeout"] = Napi::Function::New<SetUserTimeout>(env);
  exports["setKeepAlive"] = Napi::Function::New<SetKeepAlive>(env);
  exports["openOutgoingSocket"] = Napi::Function::New<OpenOutgoingSocket>(env);
});

}  // namespace
}  // namespace logweir
