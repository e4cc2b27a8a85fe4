#include "driver/solve.hpp"

#include <utility>

#include "driver/completion.hpp"
#include "driver/convexity.hpp"
#include "driver/validation.hpp"

namespace saddleslide {
namespace {

// What a proof of a program's convexity may cost before a factorisation is known to be affordable.
constexpr double kQuickProof = 1e7;

Model without_objective(const Model& model) {
  const Side& f = model.side(0);
  SimpleTerms box;
  box.box = f.simple.box;
  const auto side =
      std::make_shared<Side>(f.name, f.space, std::vector<std::shared_ptr<SmoothTerm>>(),
                             Coefficient(0), Coefficient(0), std::move(box));
  return {{side, model.sides[1]}, model.coupling, true};
}

}  // namespace

void Solve::serve(Solve& outer) {
  outer_ = &outer;
  run_.termination.omit_decrement();
  run_.convexity_probed = outer.run_.convexity_probed;
  planner_.choose_as(outer.planner_);
}

void Solve::start_over(PointView z, Planner::Experience experience) {
  monitor_.hold(z);
  planner_.start_over();
  planner_.inherit(std::move(experience));
}

void Solve::catch_up(double memory_limit) {
  if (pending_) {
    if (!outer_) validate_black_boxes(context_, model_, *pending_, warnings_);
    monitor_.prepare(*pending_);
    context_.agree_on_failure();
    pending_.reset();
  }
  if (outer_) run_.convexity_proved = outer_->run_.convexity_proved;
  if (outer_ || !model_.program || convexity_checked_) return;
  context_.agree();
  if (!model_.side(0).terms.empty()) monitor_.announce({"convexity"});
  run_.convexity_proved = planner_.has_dense_factor() ||
                          require_convex(context_, model_.side(0), kQuickProof, memory_limit);
  convexity_checked_ = true;
}

void Solve::reset_counts() {
  if (!std::exchange(counts_reported_, false)) return;
  model_.products = model_.solves = model_.side(0).calls = model_.side(1).calls = 0;
}

void Solve::prepare(const Options& options) {
  context_.start(options.threads, kInfinity, options.interrupt);
  monitor_.begin(options);
  try {
    catch_up(options.memory_limit);
    if (!model_.program) planner_.prepare();
  } catch (const NumericalError&) {
    // solve() repeats the set-up from its start, and reports this as its status if it fails again.
  }
}

void Solve::take_start(PointView start) {
  for (int s : kBlocks) {
    if (start[s]) model_.space(s).copy(context_, start[s], monitor_.best()[s]);
  }
  fresh_start_ |= context_.on_any_rank(start[0] || start[1]);
  if (!fresh_start_) return;
  monitor_.forget();
  double length = 0;
  for (int s : kBlocks) {
    if (planner_.request() == "auto") length += model_.space(s).norm(context_, monitor_.best()[s]);
    if (model_.side(s).simple.empty()) continue;
    // Through scratch, so that a failing prox leaves the point whole.
    Vector& projected = monitor_.certificate()[s];
    model_.space(s).copy(context_, monitor_.best()[s], projected);
    model_.side(s).project(context_, projected);
    context_.agree_on_failure();
    std::swap(projected, monitor_.best()[s]);
  }
  planner_.restart(length > 0);
  fresh_start_ = false;
  strategy_has_run_ = false;
}

// A program is unbounded only if it has a feasible point. And without the objective, it is easier
// to prove that it has none.
void Solve::search_for_feasible_point(const Options& options) {
  monitor_.announce({"feasibility"});
  Solve search(without_objective(model_), {});
  search.planner_.choose(planner_.request(), nullptr);
  Options rest = monitor_.remaining_options();
  if (options.observer) {
    rest.observer = [&, before = monitor_.summary()](Record row, PointView z) {
      row.iteration += before.iteration, row.time += before.time, row.matvec += before.matvec;
      row.solves += before.solves;
      row.grad_f = before.grad_f, row.objective = row.gap = kNoValue;
      return options.observer(row, z);
    };
  }
  search.run({}, rest, [](Solve& solve) { solve.planner().run(); });
  model_.products += search.model_.products, model_.solves += search.model_.solves;
  monitor_.adopt(search.monitor_);
}

void Solve::complete(Pair<Index> given) {
  if (given[0] == model_.space(0).size && given[1] == model_.space(1).size) return;
  Point& z = monitor_.certificate();
  model_.copy(context_, view(monitor_.best()), z);
  try {
    complete_start(context_, model_, given, z);
    if (std::isfinite(model_.space(0).norm(context_, z[0]) + model_.space(1).norm(context_, z[1])))
      monitor_.hold(view(z));
  } catch (const NonFinite&) {
    // The start stays as it was given.
  }
}

void Solve::run_methods(const Options& options, bool start_is_given, const Strategy& strategy) {
  const Point& start = monitor_.best();
  if (start_is_given && options.given && !context_.has_ranks()) complete(*options.given);
  if (!outer_ &&
      (start_is_given ? monitor_.offer_start() : model_.program && monitor_.offer(view(start))))
    return;
  if (model_.program && monitor_.at_iteration_limit())
    return void(monitor_.report_exact(view(start)));
  if (!outer_ && !strategy_has_run_ && planner_.try_dense()) return;
  resumes_ = std::exchange(strategy_has_run_, true);
  strategy(*this);
  if (outer_ || !model_.program) return;
  const Side& f = model_.side(0);
  const bool has_objective = !f.terms.empty() || !f.diagonal.is(0) || !f.linear.is(0);
  const bool undecided = monitor_.status() == Status::kStalled && planner_.request() == "sliding" &&
                         has_objective &&
                         monitor_.best_verdict().relative(1) > larger(options.tol, 1e-12);
  if (monitor_.status() == Status::kUnbounded || undecided) search_for_feasible_point(options);
}

void Solve::assess_ending(const Options& options) {
  const Status status = monitor_.status();
  const auto has_value = [&](int s) { return model_.side(s).has_value(); };
  const bool has_point = status != Status::kNumericalError && status != Status::kInfeasible &&
                         status != Status::kUnbounded;
  if (pending_ || (status == Status::kSolved && !model_.program)) return;
  if (!model_.program && (!has_point || context_.on_any_rank(!has_value(0) || !has_value(1))))
    return;
  context_.start(options.threads, kInfinity, options.interrupt);
  try {
    monitor_.assess_best(model_.program
                             ? convexity_checked_ && has_point && status != Status::kSolved
                             : status == Status::kStalled);
    context_.agree_on_failure();
  } catch (const NumericalError&) {
    // The objective stays unknown.
  }
}

void Solve::run(PointView start, const Options& options, const Strategy& strategy) {
  context_.start(options.threads, options.time_limit, options.interrupt);
  reset_counts();
  counts_reported_ = true;
  monitor_.begin(options);
  planner_.begin();
  try {
    take_start(start);
    catch_up(options.memory_limit);
    run_methods(options, context_.on_any_rank(start[0] || start[1]), strategy);
    context_.agree_on_failure();
  } catch (const OutOfTime&) {
    monitor_.finish(Status::kTimeLimit);
  } catch (const NumericalError& error) {
    monitor_.finish(Status::kNumericalError, error.what());
    try {
      context_.agree_on_failure();  // The true cause may be a callback that failed on one rank.
    } catch (const NumericalError& cause) {
      monitor_.finish(Status::kNumericalError, cause.what());
    }
  }
  if (!outer_) assess_ending(options);
}

void Solve::update(const Pair<std::shared_ptr<Side>>& sides, const LinearMap& coupling,
                   const Changes& changes) {
  reset_counts();
  Changes all = changes;
  all.diagonal = context_.on_any_rank(changes.diagonal);
  if (coupling.forward) model_.coupling = coupling;
  for (int s : kBlocks) {
    all.curvature[s] = context_.on_any_rank(changes.curvature[s]);
    run_.convexity_probed[s] &= !all.curvature[s];
    if (!sides[s]) continue;
    sides[s]->calls = model_.side(s).calls;
    model_.sides[s] = sides[s];
  }
  convexity_checked_ &= !all.curvature[0];
  pending_ = pending_.value_or(Changes::none()) |= all;
  planner_.note(all);
  fresh_start_ = true;
  // A run that found a ray ended far out along it.
  if (monitor_.status() == Status::kInfeasible || monitor_.status() == Status::kUnbounded) {
    for (int s : kBlocks) model_.space(s).fill(context_, 0, monitor_.best()[s]);
    monitor_.finish(Status::kStopped);
    if (planner_.iterative()) planner_.iterative()->set_tuning({});
  }
}

Details Solve::details() const {
  Details details;
  planner_.describe(details);
  if (model_.program && convexity_checked_) details["convexity_proved"] = run_.convexity_proved;
  return details;
}

}  // namespace saddleslide
