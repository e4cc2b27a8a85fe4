#include "driver/batch.hpp"

#include <future>

#include "driver/pipeline.hpp"
#include "linalg/sparse_matrix.hpp"

namespace saddleslide {
namespace {

constexpr std::chrono::milliseconds kInterruptPeriod{40};

CsrView<std::int32_t> matrix_of(const StackedMatrices& all, Index k,
                                std::vector<std::int32_t>& starts) {
  const Index* own = all.starts[k];
  starts.resize(all.rows + 1);
  for (Index i = 0; i <= all.rows; ++i) starts[i] = static_cast<std::int32_t>(own[i] - own[0]);
  return {all.rows, all.columns, starts.data(), all.indices + own[0], all.values + own[0]};
}

struct Curvature {
  Vector diagonal;
  std::shared_ptr<Operator> matrix;  // null if the diagonal is all of it
};

Curvature curvature_of(const StackedMatrices& all, Index k, int threads) {
  std::vector<std::int32_t> starts;
  const CsrView<std::int32_t> P = matrix_of(all, k, starts);
  Curvature found{Vector(P.rows), nullptr};
  bool is_diagonal = true;
  for (Index i = 0; i < P.rows; ++i) {
    for (Index at = P.starts[i]; at < P.starts[i + 1]; ++at) {
      if (P.indices[at] == i) found.diagonal[i] = larger(P.values[at], 0);
      is_diagonal &= P.indices[at] == i ? P.values[at] >= 0 : P.values[at] == 0;
    }
  }
  if (!is_diagonal) found.matrix = make_linear_map(P, threads, true).forward;
  return found;
}

LinearMap rows_of(const StackedMatrices& all, Index k, int threads) {
  std::vector<std::int32_t> starts;
  return make_linear_map(matrix_of(all, k, starts), threads);
}

Model model_of(const Batch& batch, Index k, const Curvature& P, const LinearMap& A) {
  const Index m = batch.A.rows, n = batch.A.columns;
  const auto interval = [&](Stacked<const double> low, Stacked<const double> high, Index size) {
    return Interval{Coefficient(Vector(low[k], size)), Coefficient(Vector(high[k], size))};
  };
  SimpleTerms box, support;
  box.box = interval(batch.lb, batch.ub, n);
  support.slopes = interval(batch.l, batch.u, m);
  std::vector<std::shared_ptr<SmoothTerm>> terms, none;
  Vector diagonal(P.diagonal, n);
  const Coefficient zero;
  if (P.matrix) terms.push_back(make_quadratic(P.matrix, std::move(diagonal), 1));
  return {{std::make_shared<Side>("f", Space(n), std::move(terms),
                                  P.matrix ? zero : Coefficient::compact(std::move(diagonal)),
                                  Coefficient(Vector(batch.q[k], n)), std::move(box)),
           std::make_shared<Side>("g", Space(m), none, zero, zero, std::move(support))},
          A,
          true};
}

Ending solve_one(const Batch& batch, Index k, Model model, const std::string& method,
                 const Options& options) {
  Pipeline pipeline(std::move(model), {});
  Solve& solve = pipeline.original();
  solve.planner().choose(method, nullptr);
  pipeline.solve({batch.x0[k], batch.y0[k]}, options);
  Monitor& monitor = solve.monitor();
  const auto put = [&](const Vector& from, double* to) {
    std::copy_n(from.data(), from.size(), to);
  };
  put(monitor.best()[0], batch.x[k]), put(monitor.best()[1], batch.y[k]);
  put(solve.termination().program().bound_multipliers(), batch.z[k]);
  *batch.objective[k] = monitor.best_verdict().objective;
  return {monitor.status(), monitor.message()};
}

// What ends a batch early: the caller's interrupt, which the other threads see as a flag.
struct Cancelled {};
struct Watch {
  std::atomic<bool>& is_cancelled;
  void (*interrupt)();
  std::exception_ptr cause = nullptr;
};
thread_local Watch* own_watch = nullptr;

void look_up() {
  Watch* const watch = own_watch;
  try {
    if (watch->interrupt && !watch->cause) watch->interrupt();
  } catch (...) {
    watch->cause = std::current_exception(), watch->is_cancelled = true;
  }
  own_watch = watch;  // A signal's handler may have run a batch of its own.
  if (watch->is_cancelled) throw Cancelled();
}

}  // namespace

std::vector<Ending> solve_batch(const Batch& batch, const std::vector<Index>& chosen,
                                const std::string& method, const Options& options) {
  const Index count = static_cast<Index>(chosen.size());
  const int workers = static_cast<int>(std::clamp<Index>(count, 1, options.threads));
  Options own = options;
  own.threads /= workers, own.interrupt = look_up;
  const bool same_P = batch.P.starts.stride == 0, same_A = batch.A.starts.stride == 0;
  const Curvature P = same_P ? curvature_of(batch.P, 0, options.threads) : Curvature();
  const LinearMap A = same_A ? rows_of(batch.A, 0, options.threads) : LinearMap();

  std::vector<Ending> endings(count);
  std::atomic<Index> next{0};
  std::atomic<bool> is_cancelled{false};
  const auto work = [&](Watch watch) {
    own_watch = &watch;
    auto looked_at = std::chrono::steady_clock::now();
    for (Index turn; !is_cancelled && (turn = next++) < count;) {
      const Index k = chosen[turn];
      try {
        if (const auto now = std::chrono::steady_clock::now(); now >= looked_at + kInterruptPeriod)
          look_up(), looked_at = now;
        const LinearMap rows = same_A ? A : rows_of(batch.A, k, own.threads);
        Model model = same_P ? model_of(batch, k, P, rows)
                             : model_of(batch, k, curvature_of(batch.P, k, own.threads), rows);
        endings[turn] = solve_one(batch, k, std::move(model), method, own);
      } catch (...) {
        // It has no status. A single call on this program raises the same again.
      }
    }
    return watch.cause;
  };
  std::vector<std::future<std::exception_ptr>> helpers;
  try {
    while (static_cast<int>(helpers.size()) + 1 < workers)
      helpers.push_back(std::async(std::launch::async, work, Watch{is_cancelled, nullptr}));
  } catch (const std::system_error&) {
    // Fewer threads give the same result.
  }
  if (const auto cause = work({is_cancelled, options.interrupt})) std::rethrow_exception(cause);
  try {
    for (const auto& helper : helpers) {
      while (helper.wait_for(kInterruptPeriod) != std::future_status::ready) options.interrupt();
    }
  } catch (...) {
    is_cancelled = true;
    throw;
  }
  return endings;
}

}  // namespace saddleslide
