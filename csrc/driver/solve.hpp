// The frame around the methods on one model: check it, take the start, let a strategy run, and
// assess the ending.
#pragma once

#include "driver/planner.hpp"

namespace saddleslide {

class Solve {
 public:
  // Returns once the monitor has finished. The plainest runs the planner.
  using Strategy = std::function<void(Solve&)>;

  Solve(Model model, Network network) : run_(std::move(model), std::move(network)) {}

  // Makes this a working model of `outer`, which has checked the problem and will assess the
  // ending.
  void serve(Solve& outer);
  bool serves() const { return outer_ != nullptr; }
  // Scales and estimates now, rather than in the next run().
  void prepare(const Options& options);
  // Starts from `start`, where a null block stays as it was. With both null and nothing changed,
  // the last run goes on.
  void run(PointView start, const Options& options, const Strategy& strategy);
  // Swaps in data of the same structure. Null parts stay.
  void update(const Pair<std::shared_ptr<Side>>& sides, const LinearMap& coupling,
              const Changes& changes);
  // For a strategy: the planner's next run starts from z.
  void start_over(PointView z, Planner::Experience experience);
  // For a strategy: true if it has run before, on the same model and since the last start.
  bool resumes() const { return resumes_; }

  Run& state() { return run_; }
  Context& context() { return context_; }
  Model& model() { return model_; }
  Termination& termination() { return run_.termination; }
  Monitor& monitor() { return monitor_; }
  Planner& planner() { return planner_; }
  Details details() const;
  std::vector<std::string> take_warnings() { return std::exchange(warnings_, {}); }

 private:
  void take_start(PointView start);
  void complete(Pair<Index> given);
  void catch_up(double memory_limit);
  void run_methods(const Options& options, bool start_is_given, const Strategy& strategy);
  void search_for_feasible_point(const Options& options);
  void assess_ending(const Options& options);
  void reset_counts();

  Run run_;
  Context& context_ = run_.context;
  Model& model_ = run_.model;
  Monitor& monitor_ = run_.monitor;
  Planner planner_{run_};
  Solve* outer_ = nullptr;
  std::optional<Changes> pending_ = Changes{};
  std::vector<std::string> warnings_;
  bool fresh_start_ = true, strategy_has_run_ = false, resumes_ = false, convexity_checked_ = false;
  bool counts_reported_ = false;
};

}  // namespace saddleslide
