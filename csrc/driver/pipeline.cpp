#include "driver/pipeline.hpp"

#include "transform/centre.hpp"
#include "transform/presolve/presolve.hpp"

namespace saddleslide {
namespace {

// Presolve is not repeated after an update if it kept this share of the unknowns, and the last
// solve cost no more than so many passes over the problem.
constexpr double kLittleReduced = 0.8, kQuickSolve = 50;

double unknowns(const Model& model) {
  return static_cast<double>(model.space(0).size + model.space(1).size);
}

}  // namespace

bool Pipeline::is_worth_repeating() {
  Solve& inner = transformed_->inner();
  return !inner.planner().has_factored() ||
         unknowns(inner.model()) < kLittleReduced * unknowns(original_.model()) ||
         inner.context().work() > kQuickSolve * inner.planner().problem_work();
}

void Pipeline::transform(const Options& options) {
  const std::string& method = original_.planner().request();
  // The paper's nested method takes constants that belong to the user's model.
  const bool allowed = options.presolve && options.memory_limit > 0 && !method.empty() &&
                       !original_.context().has_ranks() && !original_.planner().has_advice();
  if (std::exchange(may_presolve_, allowed) != allowed) pending_ = Changes{};
  if (!pending_) {
    if (transformed_ && !original_.resumes())
      transformed_->start_from(view(original_.monitor().best()));
    return;
  }
  if (transformed_ && !is_centred_ && !pending_->any_matrix() && !is_worth_repeating())
    inner_narrowing_.reset(), transformed_.reset();
  std::unique_ptr<Transform> fresh;
  // New vectors seldom give a transform where the matrices gave none.
  if (!transformed_ && !pending_->any_matrix()) return pending_.reset();
  if (allowed) original_.monitor().announce({"presolve"});
  if (allowed) fresh = centre(original_.context(), original_.model());
  is_centred_ = fresh != nullptr;
  if (fresh) original_.monitor().announce({"centred"});
  if (fresh) *pending_ |= Changes{pending_->curvature[0], {pending_->coupling, false}, false};
  if (allowed && !fresh) fresh = presolve(original_.context(), original_.model());
  if (allowed && !fresh) original_.monitor().announce({"unreduced"});
  if (!fresh || !transformed_ || !transformed_->update(fresh, *pending_)) {
    inner_narrowing_.reset();
    transformed_.reset();
    if (fresh) transformed_ = std::make_unique<Transformed>(original_, std::move(fresh));
    if (transformed_) inner_narrowing_.emplace(transformed_->inner());
  }
  pending_.reset();
}

void Pipeline::run_methods(const Options& options) {
  has_failed_ &= original_.resumes();
  transform(options);
  if (transformed_ && !has_failed_) {
    const Model& working = transformed_->inner().model();
    original_.monitor().announce({"presolved", {}, {working.space(0).size, working.space(1).size}});
    original_.planner().note_detail("presolved", working.space(0).size + working.space(1).size);
    if (transformed_->solve([&](Solve&) { inner_narrowing_->run(); })) return;
    original_.planner().drop_detail("presolved");
    original_.monitor().announce({"original"});
    has_failed_ = true;
  }
  narrowing_.run();
}

void Pipeline::solve(PointView start, const Options& options) {
  original_.run(start, options, [&](Solve&) { run_methods(options); });
}

void Pipeline::update(const Pair<std::shared_ptr<Side>>& sides, const LinearMap& coupling,
                      const Changes& changes) {
  original_.update(sides, coupling, changes);
  pending_ = pending_.value_or(Changes::none()) |= changes;
}

}  // namespace saddleslide
