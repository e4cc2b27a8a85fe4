// Where passes run: this process's threads, and the network that joins it to other ranks.
// Every norm and inner product of every method goes through Context::sum.
#pragma once

#include <chrono>
#include <exception>
#include <functional>
#include <stdexcept>
#include <string>

#include "linalg/network.hpp"
#include "linalg/simd.hpp"
#include "linalg/team.hpp"
#include "linalg/tiling.hpp"

namespace saddleslide {

struct OutOfTime {};
// The numbers went wrong; what() names the cause.
struct NumericalError : std::runtime_error {
  using std::runtime_error::runtime_error;
};
// A user's function returned NaN or inf. A shorter step may avoid the point where it did.
struct NonFinite : NumericalError {
  using NumericalError::NumericalError;
};
// Another rank holds the exception that ends this run.
struct PeerFailure : std::runtime_error {
  PeerFailure() : std::runtime_error("the solve failed on another rank") {}
};

class Context {
 public:
  static constexpr std::size_t kMostSums = 16;

  explicit Context(Network network = {}) : network_(std::move(network)) {}

  // Starts the clock. `threads` = 0 takes the default. `interrupt` may throw to end the run.
  void start(int threads, double time_limit = kInfinity, void (*interrupt)() = nullptr);
  double elapsed() const;
  int threads() const { return threads_; }

  template <class Body>
  void each_tile(const Tiling& tiles, const Body& body) const {
    parallel_for(threads_for(tiles), tiles.count(), [&](Index i) { body(tiles[i]); });
  }

  // The sum over tiles and ranks of body(tile), which returns Sums.
  template <class Body>
  auto sum(const Tiling& tiles, const Body& body) {
    auto total = fold(tiles, body, 0, [](double a, double b) { return a + b; });
    if (has_ranks()) network_.reduce(total.data(), total.size(), false);
    return total;
  }

  template <class Body>
  auto maximum(const Tiling& tiles, const Body& body) {
    auto top = fold(tiles, body, -kInfinity, larger);
    if (has_ranks()) network_.reduce(top.data(), top.size(), true);
    return top;
  }

  bool has_ranks() const { return static_cast<bool>(network_.reduce); }
  const Network& network() const { return network_; }
  Index first_of(Index size) const { return has_ranks() ? network_.first_of(size) : 0; }
  double largest_over_ranks(double value) const;
  double sum_over_ranks(double value) const;
  bool on_any_rank(bool flag) const { return sum_over_ranks(flag) > 0; }

  // Makes room for sums over `tiles`, so that no loop allocates.
  void reserve(const Tiling& tiles);

  // Runs user code. Across ranks its exception waits for the next agree(), as the others would
  // hang in their next exchange. Returns whether the code ran to its end.
  template <class Code>
  bool guard(const Code& code) {
    if (!has_ranks()) return code(), true;
    if (failure_) return false;
    try {
      return code(), true;
    } catch (...) {
      failure_ = std::current_exception();
      return false;
    }
  }

  // Call often, with the work done since the last call, in matrix entries. Throws when the run must
  // end. Infinite work is not counted, and makes it look at once.
  void poll(double work);
  // The work since start(). The planner compares it with the cost of a factorisation.
  double work() const { return work_; }
  // Throws, on all ranks alike, if one is out of time or has failed.
  void agree() { agree_on(out_of_time()); }
  void agree_on_failure() { agree_on(false); }

 private:
  int threads_for(const Tiling& tiles) const { return tiles.worth_threads() ? threads_ : 1; }
  bool out_of_time();
  void agree_on(bool late);

  template <class Body, class Join>
  auto fold(const Tiling& tiles, const Body& body, double neutral, Join join) {
    using Total = decltype(body(Range{}));
    constexpr Index kCount = std::tuple_size_v<Total>;
    static_assert(kCount <= kMostSums);
    reserve(tiles);
    double* partials = partials_;
    parallel_for(threads_for(tiles), tiles.count(), [&](Index i) {
      const Total part = body(tiles[i]);
      std::copy(part.begin(), part.end(), partials + i * kCount);
    });
    Total total;
    total.fill(neutral);
    for (Index i = 0; i < tiles.count(); ++i) {
      for (Index k = 0; k < kCount; ++k) total[k] = join(total[k], partials[i * kCount + k]);
    }
    return total;
  }

  Network network_;
  Vector partials_;
  std::exception_ptr failure_;
  std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  void (*interrupt_)() = nullptr;
  double time_limit_ = kInfinity;
  double last_interrupt_ = 0;
  double unpolled_ = 0, work_ = 0;
  int threads_ = 1;
};

}  // namespace saddleslide
