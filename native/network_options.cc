// The network sockets and options that Node has no call for: timing, and the device or namespace of a socket.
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

void SetOption(Napi::Env env, int fd, int level, int name, int value) {
  if (setsockopt(fd, level, name, &value, sizeof value) != 0) ThrowErrno(env, "setsockopt", errno);
}

// (fd, idleSeconds, intervalSeconds, probes). Zero keeps the system's default.
void SetKeepAlive(const Napi::CallbackInfo& info) {
  const int fd = IntOf(info[0]);
  SetOption(info.Env(), fd, SOL_SOCKET, SO_KEEPALIVE, 1);
  size_t argument = 1;
  for (const int name : {TCP_KEEPIDLE, TCP_KEEPINTVL, TCP_KEEPCNT}) {
    const int value = IntOf(info[argument++]);
    if (value > 0) SetOption(info.Env(), fd, IPPROTO_TCP, name, value);
  }
}

// A socket stays in the namespace that it was made in, so this thread leaves its own for one call only.
Fd SocketIn(Napi::Env env, const std::string& namespace_path, int family, int type) {
  const int protocol = type == SOCK_RAW ? IPPROTO_RAW : 0;
  type |= SOCK_NONBLOCK | SOCK_CLOEXEC;
  if (namespace_path.empty()) return Fd(OrThrow(env, "socket", socket(family, type, protocol)));
  const Fd own(OrThrow(env, "open", open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC)));
  const Fd other(OrThrow(env, "open", open(namespace_path.c_str(), O_RDONLY | O_CLOEXEC)));
  if (setns(other.get(), CLONE_NEWNET) != 0) ThrowErrno(env, "setns", errno);
  const int fd = socket(family, type, protocol);
  const int socket_error = errno;
  if (setns(own.get(), CLONE_NEWNET) != 0) Napi::Error::Fatal("setns", "cannot return to the daemon's network");
  if (fd < 0) ThrowErrno(env, "socket", socket_error);
  return Fd(fd);
}

int FamilyOf(const std::string& address) { return address.find(':') == address.npos ? AF_INET : AF_INET6; }

// An empty name asks for nothing.
void BindToDevice(Napi::Env env, int fd, const std::string& device) {
  if (device.empty()) return;
  OrThrow(env, "SO_BINDTODEVICE", setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device.data(), device.size()));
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
  Fd fd = SocketIn(env, namespace_path, family, type);
  BindToDevice(env, fd.get(), info[3].As<Napi::String>());
  if (info[4].As<Napi::Boolean>().Value()) SetOption(env, fd.get(), IPPROTO_IP, IP_FREEBIND, 1);
  if (const std::string address = info[5].As<Napi::String>(); !address.empty()) BindTo(env, fd.get(), address);
  return Napi::Number::New(env, fd.Release());
}

// (namespacePath, address, port). Gives a TCP socket that is ready to listen. The caller owns the descriptor.
Napi::Value BindTcpSocket(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const std::string address = info[1].As<Napi::String>();
  Fd fd = SocketIn(env, info[0].As<Napi::String>(), FamilyOf(address), SOCK_STREAM);
  SetOption(env, fd.get(), SOL_SOCKET, SO_REUSEADDR, 1);
  if (FamilyOf(address) == AF_INET6) SetOption(env, fd.get(), IPPROTO_IPV6, IPV6_V6ONLY, 1);
  BindTo(env, fd.get(), address, IntOf(info[2]));
  return Napi::Number::New(env, fd.Release());
}

// (address, port, freeBind, device). The caller owns the descriptor.
Napi::Value BindUdpSocket(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  const std::string address = info[0].As<Napi::String>();
  Fd fd(OrThrow(env, "socket", socket(FamilyOf(address), SOCK_DGRAM | SOCK_CLOEXEC, 0)));
  SetOption(env, fd.get(), SOL_SOCKET, SO_TIMESTAMP, 1);
  if (FamilyOf(address) == AF_INET6) SetOption(env, fd.get(), IPPROTO_IPV6, IPV6_V6ONLY, 1);
  if (info[2].As<Napi::Boolean>().Value()) SetOption(env, fd.get(), IPPROTO_IP, IP_FREEBIND, 1);
  BindToDevice(env, fd.get(), info[3].As<Napi::String>());
  BindTo(env, fd.get(), address, IntOf(info[1]));
  return Napi::Number::New(env, fd.Release());
}

// (namespacePath, type), where the type is "DGRAM", "STREAM" or "SEQPACKET". The caller owns the descriptor.
Napi::Value OpenUnixSocketIn(const Napi::CallbackInfo& info) {
  const std::string name = info[1].As<Napi::String>();
  const int type = name == "STREAM" ? SOCK_STREAM : name == "SEQPACKET" ? SOCK_SEQPACKET : SOCK_DGRAM;
  return Napi::Number::New(info.Env(), SocketIn(info.Env(), info[0].As<Napi::String>(), AF_UNIX, type).Release());
}

// (fd, milliseconds)
void SetUserTimeout(const Napi::CallbackInfo& info) {
  SetOption(info.Env(), IntOf(info[0]), IPPROTO_TCP, TCP_USER_TIMEOUT, IntOf(info[1]));
}

// What a socket's peer has not yet acknowledged.
Napi::Value UnsentBytes(const Napi::CallbackInfo& info) {
  int bytes = 0;
  if (ioctl(IntOf(info[0]), TIOCOUTQ, &bytes) != 0) return info.Env().Undefined();
  return Napi::Number::New(info.Env(), bytes);
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["unsentBytes"] = Napi::Function::New<UnsentBytes>(env);
  exports["bindTcpSocket"] = Napi::Function::New<BindTcpSocket>(env);
  exports["bindUdpSocket"] = Napi::Function::New<BindUdpSocket>(env);
  exports["openUnixSocketIn"] = Napi::Function::New<OpenUnixSocketIn>(env);
  exports["setUserTimeout"] = Napi::Function::New<SetUserTimeout>(env);
  exports["setKeepAlive"] = Napi::Function::New<SetKeepAlive>(env);
  exports["openOutgoingSocket"] = Napi::Function::New<OpenOutgoingSocket>(env);
});

}  // namespace
}  // namespace logweir
