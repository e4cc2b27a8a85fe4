// The default method: the sliding of Kovalev and Borodich (arXiv:2411.14601) without its nesting.
// B advances in unit steps of a relaxed primal-dual loop, each smooth side follows its own clock,
// and adaptive restarts rebalance the blocks' weights. Without curvature the steps are Halpern's.
// Where counted work says that it pays, y steps in a factor's metric, or a quasi-Newton model
// stands in for f's clock.
#pragma once

#include "methods/method.hpp"
#include "methods/sliding/coupling_metric.hpp"
#include "methods/sliding/half_step.hpp"
#include "methods/sliding/quasi_newton.hpp"
#include "methods/sliding/restart.hpp"
#include "methods/sliding/schedule.hpp"
#include "methods/sliding/sprint.hpp"
#include "methods/sliding/weights.hpp"
#include "precondition/edge_probing.hpp"
#include "precondition/probing.hpp"

namespace saddleslide {

class Sliding final : public Method {
 public:
  explicit Sliding(Run& run);

  // ω in the diagonal metrics, then L and μ of each side. An empty list starts ω afresh.
  std::vector<double> tuning() const override;
  void set_tuning(const std::vector<double>& values) override;
  void describe(Details& details) const override;

  // One epoch with fixed settings in the uniform metric, for testing the gap bound. Needs
  // weights whose product is at least ‖B‖², and the sides' true L. Leaves the mean in best().
  void run_fixed_epoch(PointView start, Pair<double> weights, Pair<double> smoothness, double theta,
                       Index steps);

 private:
  struct Candidate {
    PointView point;
    Verdict verdict;
  };

  void set_up(const Changes& changes) override;
  void iterate(bool resume) override;
  bool may_factor_itself() const override { return factor_.is_hopeful(); }

  void set_up_clock(int s);
  bool probe_is_due() const;
  bool rescale();
  bool splits_a_prox() const;
  bool probe_proxes();
  bool edges_are_due() const;
  bool find_edges(Cause cause);
  void start_over();
  void guess_smoothness(int s, double probed);
  enum class Start { kBest, kBestAgain, kLatest };
  bool begin_run(Start from);
  void adapt_weights(const Candidate& candidate);
  void choose_weights();
  void begin_epoch();
  void step(bool keep);
  bool check_is_near() const;
  Candidate measure(PointView z);
  Pair<Candidate> measure_candidates();
  bool report(const Candidate& candidate);
  bool check();
  bool restart(const Candidate& candidate, bool converging);
  // Begins or ends a sprint if that is due, with a new epoch from the candidate.
  bool change_pace(const Candidate& candidate);
  void reject_epoch();
  // Between epochs: takes up the factor or the quasi-Newton model if it pays by now.
  void reconsider();
  bool advance();
  bool advance_on_model();
  void follow_model();
  // Runs `work`, which returns true once the run is over. A step that went too far is undone.
  template <class Work>
  bool attempt(const Work& work);
  void shorten_steps(bool overshoot);
  void measure_start();
  // Puts y's residual into the metric that y steps in.
  Verdict reweighed(PointView z, Verdict verdict);
  // ‖T(z) − z‖ for the last step T, in the norm that T does not expand. Anchored restarts go by it.
  double fixed_point_residual();
  bool advance_anchored();

  Geometry geometry() const;
  // The residual's norm in the inverse of the weighted metrics, which restarts go by.
  double merit(const Verdict& verdict) const;
  Tally tally() const;
  bool has_prox(int s) const { return model_.side(s).simple.has(Joint::kCallback); }
  bool may_probe(int s) const {
    return hidden_[s] || bends_[s] || (has_prox(s) && !context_.has_ranks());
  }
  Pair<bool> clocked() const {
    return {blocks_[0].clock.has_value(), blocks_[1].clock.has_value()};
  }
  bool has_edges() const { return model_.side(0).edges() || model_.side(1).edges(); }
  bool local(int s) const { return blocks_[s].clock && blocks_[s].clock->curvature.local(); }
  double smoothness(int s) const {
    return blocks_[s].clock ? blocks_[s].clock->curvature.smoothness() : 0;
  }
  double convexity(int s) const {
    return blocks_[s].clock ? blocks_[s].clock->curvature.convexity() : 0;
  }
  // y's distances, and so ω, are smaller in the factor's metric, by between one and its gain.
  double factor_shrinkage() const { return blocks_[1].factor ? std::sqrt(factor_.gain()) : 1; }
  double collapse(int s) const { return blocks_[s].clock ? blocks_[s].clock->collapse() : 1; }
  bool surprised(int s) const {
    return blocks_[s].clock && blocks_[s].clock->curvature.surprised();
  }

  Pair<Coefficient> metric_{Coefficient(1), Coefficient(1)};
  Pair<HalfStep> blocks_;
  CouplingMetric coupling_;
  FactorMetric factor_;
  std::unique_ptr<QuasiNewton> newton_;
  Weights weights_;
  CheckSchedule schedule_;
  RestartRule restarts_;
  Sprint sprint_;
  Point start_, average_;
  Tiling row_tiles_;

  // Sides whose curvature cannot be seen, or changes with the point, and what probing has shown of
  // it.
  Pair<bool> hidden_{}, bends_{};
  Pair<Probed> probed_;
  Index probe_delay_ = 1;               // the next probe's time over the first's, in this solve
  bool scaled_ = false, torn_ = false;  // torn: interrupted while the metrics changed
  double norm_ = 0;                     // ‖B‖
  Pair<double> curvature_bound_{};      // of the terms whose Hessian has a known bound
  Pair<bool> needs_probe_{};            // L is a guess until it is probed near a start
  Prices prices_;
  double diagonal_step_price_ = 0;
  double credit_ = 0;  // the work since B last changed, which may justify its factor
  // The model is taking the steps; or it has given up, for the rest of this run.
  bool on_model_ = false, model_gave_up_ = false;

  // False in the middle of a step or a restart, where an interruption leaves the blocks torn.
  bool intact_ = false;
  double epoch_steps_ = 0;
  Verdict start_verdict_;
  double first_residual_ = 0;  // of an anchored epoch
  double last_ray_defect_ = 0;
  // Checks in a row that the current point (above zero) or the average (below) has won.
  int streak_ = 0, checks_since_both_ = 0;
  bool averaging_ = true, anchored_ = false;
  int rejections_ = 0, failures_ = 0, all_failures_ = 0;
  bool edges_sought_ = false, had_edges_ = false;  // in this run, and in the last
  std::exception_ptr last_failure_;
};

}  // namespace saddleslide
