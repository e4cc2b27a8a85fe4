#include "linalg/context.hpp"

#include <utility>

namespace saddleslide {
namespace {

// One process reads the clock after this much work; ranks agree after this many polls.
constexpr double kWorkPerLook = 5000;
constexpr double kPollsPerAgreement = 128;
// The interrupt hook takes the interpreter's lock, so it is called sparingly.
constexpr double kSecondsPerInterrupt = 0.04;

// A numerical failure ends all ranks with a status, unless one of them has an exception to raise.
constexpr double kNonFinite = 1, kNumerical = 2, kException = 3;

double severity(const std::exception_ptr& failure) {
  if (!failure) return 0;
  try {
    std::rethrow_exception(failure);
  } catch (const NonFinite&) {
    return kNonFinite;
  } catch (const NumericalError&) {
    return kNumerical;
  } catch (...) {
    return kException;
  }
}

}  // namespace

void Context::start(int threads, double time_limit, void (*interrupt)()) {
  follow_affinity();
  threads_ = threads > 0 ? threads : default_threads();
  time_limit_ = time_limit;
  interrupt_ = interrupt;
  started_ = std::chrono::steady_clock::now();
  last_interrupt_ = unpolled_ = work_ = 0;
  failure_ = nullptr;
}

double Context::elapsed() const {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - started_).count();
}

double Context::sum_over_ranks(double value) const {
  if (has_ranks()) network_.reduce(&value, 1, false);
  return value;
}

double Context::largest_over_ranks(double value) const {
  if (has_ranks()) network_.reduce(&value, 1, true);
  return value;
}

void Context::reserve(const Tiling& tiles) {
  const Index needed = tiles.count() * static_cast<Index>(kMostSums);
  if (partials_.size() < needed) partials_ = Vector(needed);
}

bool Context::out_of_time() {
  const double now = elapsed();
  if (interrupt_ && now - last_interrupt_ >= kSecondsPerInterrupt) {
    last_interrupt_ = now;
    guard(interrupt_);
  }
  return now >= time_limit_;
}

void Context::poll(double work) {
  if (work < kInfinity) work_ += work;
  unpolled_ += has_ranks() ? 1 : work + 100;
  if (unpolled_ >= (has_ranks() ? kPollsPerAgreement : kWorkPerLook)) agree();
}

void Context::agree_on(bool late) {
  unpolled_ = 0;
  const std::exception_ptr failure = std::exchange(failure_, nullptr);
  const double own = severity(failure);
  double flags[] = {own, late ? 1.0 : 0.0};
  if (has_ranks()) network_.reduce(flags, 2, true);
  if (failure && own == flags[0]) std::rethrow_exception(failure);
  if (flags[0] == kException) throw PeerFailure();
  if (flags[0] == kNumerical) throw NumericalError(PeerFailure().what());
  if (flags[0] == kNonFinite) throw NonFinite(PeerFailure().what());
  if (flags[1] > 0) throw OutOfTime();
}

}  // namespace saddleslide
