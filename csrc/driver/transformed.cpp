#include "driver/transformed.hpp"

#include <utility>

namespace saddleslide {
namespace {

// A working model's tolerance falls to this share of the original's at most.
constexpr double kLeastShare = 1e-5;

}  // namespace

Transformed::Transformed(Solve& outer, std::unique_ptr<Transform> transform, const PointView* start)
    : outer_(outer),
      transform_(std::move(transform)),
      inner_(transform_->working(), outer.context().network()),
      point_(outer.model().new_point()) {
  inner_.serve(outer);
  start_from(start ? *start : view(outer.monitor().best()));
}

bool Transformed::update(std::unique_ptr<Transform>& transform, const Changes& changes) {
  if (!transform_->resembles(*transform, changes)) return false;
  transform_ = std::move(transform);
  const Model& working = transform_->working();
  inner_.update(working.sides, changes.coupling ? working.coupling : LinearMap(), changes);
  start_from(view(outer_.monitor().best()));
  return true;
}

void Transformed::start_from(PointView z) {
  transform_->forward(z, start_);
  // The default start stays one, so that the planner takes the solve as cold.
  const Model& model = outer_.model();
  const auto is_default = [&](int s) {
    return std::equal(z[s], z[s] + model.space(s).size,
                      outer_.termination().residuals().reference()[s].data());
  };
  if (!outer_.context().on_any_rank(!is_default(0) || !is_default(1)) &&
      !outer_.termination().residuals().reference_is_start())
    start_ = transform_->working().new_point();
  starts_ = true;
  share_ = 1;
}

void Transformed::book() {
  const auto move = [](Index now, Index& booked) { return now - std::exchange(booked, now); };
  Model &from = inner_.model(), &to = outer_.model();
  outer_.monitor().add_iterations(move(inner_.monitor().iterations(), booked_.iterations));
  to.products += move(from.products, booked_.products);
  to.solves += move(from.solves, booked_.solves);
  for (int s : kBlocks) to.side(s).calls += move(from.side(s).calls, booked_.calls[s]);
}

Status Transformed::run(double share, const Solve::Strategy& strategy) {
  Monitor& monitor = outer_.monitor();
  Options options = monitor.remaining_options();
  options.tol *= share, options.gap *= share;
  const bool watched = outer_.context().on_any_rank(monitor.has_callback());
  options.observer_reads_point = true;
  options.observer = [&, watched](const Record& row, PointView z) {
    book();
    return monitor.relay(row, watched ? undone(z) : PointView{});
  };
  booked_ = {};
  const auto wind_up = [&] {
    book();
    outer_.planner().book(inner_.planner());
    undone(view(inner_.monitor().best()));
  };
  try {
    inner_.run(std::exchange(starts_, false) ? view(start_) : PointView{}, options, strategy);
  } catch (...) {
    wind_up();
    monitor.hold(point());
    throw;
  }
  wind_up();
  return inner_.monitor().status();
}

bool Transformed::conclude(Status status) {
  Monitor& monitor = outer_.monitor();
  if (status == Status::kInfeasible || status == Status::kUnbounded) {
    const int s = status == Status::kInfeasible;
    transform_->undo_ray(s, inner_.monitor().certificate()[s], point_);
    return monitor.offer_ray(s, point_[s], nullptr, 1, view(monitor.best()));
  }
  if (status == Status::kNumericalError) return false;
  const bool limit = status != Status::kSolved && status != Status::kStalled;
  if (limit) monitor.hold(point());
  // There is time for one test only, which the outermost solve gives a program when it ends.
  if (status == Status::kTimeLimit && (outer_.serves() || outer_.model().program))
    return monitor.finish(status);
  return monitor.report_undone(point(), limit ? std::optional(status) : std::nullopt);
}

bool Transformed::solve(const Solve::Strategy& strategy) {
  // Nothing may be left to solve.
  if (inner_.model().space(0).size == 0)
    return undone(view(inner_.monitor().best())), conclude(Status::kSolved);
  for (;;) {
    const Status status = run(share_, strategy);
    if (conclude(status)) return true;
    // The undo has enlarged the error. Ask for as much less than the working model has reached.
    const double reached = inner_.monitor().best_verdict().error() / outer_.monitor().goal();
    const double excess = outer_.monitor().last().error() / outer_.monitor().goal();
    share_ = smaller(share_, reached) * clamped(0.5 / excess, 0.03, 0.5);
    if (status != Status::kSolved || !(share_ >= kLeastShare)) return false;
  }
}

}  // namespace saddleslide
