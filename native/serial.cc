// Line settings that serialport lacks on Linux: any rate, mark and space parity, RS-485, and reading them back.
// The kernel's termbits are used because the C library's termios cannot hold a rate that has no B constant.
// What a driver sends to its hardware is a blocking call, as a USB adapter may not answer.
#include <asm/termbits.h>
#include <linux/serial.h>
#include <sys/ioctl.h>

#include <array>
#include <cerrno>
#include <string>
#include <string_view>
#include <utility>

#include "blocking_call.h"
#include "exports.h"

namespace logweir {
namespace {

#ifdef TCGETS2
using Termios = termios2;
constexpr unsigned long kGetTermios = TCGETS2, kSetTermios = TCSETS2;
#else  // On POWER, the plain structure holds the rate.
using Termios = termios;
constexpr unsigned long kGetTermios = TCGETS, kSetTermios = TCSETS;
#endif

// A rate that has a constant is set by it, so that stty and old drivers understand it.
constexpr auto kRates = std::to_array<std::pair<speed_t, tcflag_t>>(
    {{50, B50},         {75, B75},           {110, B110},         {150, B150},        {200, B200},
     {300, B300},       {600, B600},         {1200, B1200},       {1800, B1800},      {2400, B2400},
     {4800, B4800},     {9600, B9600},       {19200, B19200},     {38400, B38400},    {57600, B57600},
     {115200, B115200}, {230400, B230400},   {460800, B460800},   {500000, B500000},  {576000, B576000},
     {921600, B921600}, {1000000, B1000000}, {1500000, B1500000}, {2000000, B2000000}});
constexpr auto kDataBits = std::to_array<std::pair<int, tcflag_t>>({{5, CS5}, {6, CS6}, {7, CS7}, {8, CS8}});
constexpr auto kParities = std::to_array<std::pair<std::string_view, tcflag_t>>(
    {{"even", PARENB}, {"odd", PARENB | PARODD}, {"space", PARENB | CMSPAR}, {"mark", PARENB | CMSPAR | PARODD}});

template <typename Table, typename Value>
tcflag_t FlagsOf(const Table& table, const Value& value, tcflag_t otherwise) {
  for (const auto& [known, flags] : table) {
    if (known == value) return flags;
  }
  return otherwise;
}

template <typename Table, typename Value>
Value ValueOf(const Table& table, tcflag_t flags, Value otherwise) {
  for (const auto& [value, known] : table) {
    if (known == flags) return value;
  }
  return otherwise;
}

// An ioctl on the descriptor that is the call's first argument.
void Control(const Napi::CallbackInfo& info, unsigned long request, void* argument) {
  if (ioctl(IntOf(info[0]), request, argument) != 0) ThrowErrno(info.Env(), "ioctl", errno);
}

// The rate, the data bits, the parity, and 0 or 1 for a long stop, RTS/CTS and XON/XOFF, with spaces between.
std::string Describe(const Termios& line) {
  const auto flag = [](tcflag_t set) { return set != 0 ? " 1" : " 0"; };
  const tcflag_t parity = line.c_cflag & (PARENB | PARODD | CMSPAR);
  return std::to_string(line.c_ispeed) + ' ' + std::to_string(ValueOf(kDataBits, line.c_cflag & CSIZE, 8)) + ' ' +
         std::string(ValueOf(kParities, parity, std::string_view("none"))) + flag(line.c_cflag & CSTOPB) +
         flag(line.c_cflag & CRTSCTS) + flag(line.c_iflag & IXOFF);
}

// Makes the line raw, without echo and without discarding input. Takes the descriptor, then the settings in the order
// of Describe. Gives what the driver made of them.
int64_t SetTermios(Call& call) {
  const int fd = call.Int(0);
  const auto flag = [&](size_t index, tcflag_t flags) { return call.Number(index) == 1 ? flags : 0; };
  Termios line{};
  if (ioctl(fd, kGetTermios, &line) != 0) return -1;
  line.c_ispeed = line.c_ospeed = static_cast<speed_t>(call.Number(1));
  line.c_cflag = CREAD | CLOCAL | HUPCL | FlagsOf(kRates, line.c_ospeed, BOTHER) |
                 FlagsOf(kDataBits, call.Int(2), CS8) | FlagsOf(kParities, std::string_view(call.Text(0)), 0) |
                 flag(3, CSTOPB) | flag(4, CRTSCTS);
  line.c_iflag = flag(5, IXON | IXOFF);
  line.c_oflag = line.c_lflag = 0;
  line.c_cc[VMIN] = 1;
  line.c_cc[VTIME] = 0;
  line.c_cc[VSTART] = 0x11;
  line.c_cc[VSTOP] = 0x13;
  if (ioctl(fd, kSetTermios, &line) != 0 || ioctl(fd, kGetTermios, &line) != 0) return -1;
  call.output = Describe(line);
  return 0;
}

// Takes the descriptor, and 1 to raise the line or 0 to lower it.
template <int kLine>
int64_t SetModemLine(Call& call) {
  const int line = kLine;
  return ioctl(call.Int(0), call.Number(1) == 1 ? TIOCMBIS : TIOCMBIC, &line);
}

// Has the driver raise RTS only while it sends.
int64_t EnableRs485(Call& call) {
  serial_rs485 settings{};
  if (ioctl(call.Int(0), TIOCGRS485, &settings) != 0) return -1;
  settings.flags = (settings.flags & ~SER_RS485_RTS_AFTER_SEND) | SER_RS485_ENABLED | SER_RS485_RTS_ON_SEND;
  return ioctl(call.Int(0), TIOCSRS485, &settings);
}

// Waits for what is unsent, then holds the line low for a quarter of a second.
int64_t SendBreak(Call& call) { return ioctl(call.Int(0), TCSBRK, 0); }

const BlockingCall kCalls[] = {{"sendBreak", SendBreak},
                               {"setTermios", SetTermios},
                               {"setDtr", SetModemLine<TIOCM_DTR>},
                               {"setRts", SetModemLine<TIOCM_RTS>},
                               {"enableRs485", EnableRs485}};

void SetExclusive(const Napi::CallbackInfo& info) { Control(info, info[1].ToBoolean() ? TIOCEXCL : TIOCNXCL, nullptr); }

Napi::Value IsExclusive(const Napi::CallbackInfo& info) {
  int exclusive = 0;
  Control(info, TIOCGEXCL, &exclusive);
  return Napi::Boolean::New(info.Env(), exclusive != 0);
}

Napi::Value CountLineEvents(const Napi::CallbackInfo& info) {
  serial_icounter_struct counts{};
  Control(info, TIOCGICOUNT, &counts);
  Napi::Object events = Napi::Object::New(info.Env());
  events["overruns"] = static_cast<double>(counts.overrun) + counts.buf_overrun;
  events["breaks"] = static_cast<double>(counts.brk);
  return events;
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["setExclusive"] = Napi::Function::New<SetExclusive>(env);
  exports["isExclusive"] = Napi::Function::New<IsExclusive>(env);
  exports["countLineEvents"] = Napi::Function::New<CountLineEvents>(env);
});

}  // namespace
}  // namespace logweir
