// The only place that gives a status. It keeps the limits, the best point and the history.
#pragma once

#include "driver/history.hpp"
#include "driver/progress.hpp"
#include "driver/prox_step.hpp"
#include "termination/termination.hpp"

namespace saddleslide {

enum class Status {
  kSolved,          // best() has passed the termination test
  kIterationLimit,  // here and below, best() has the smallest error that was measured
  kTimeLimit,
  kStopped,  // by the observer
  kStalled,
  kNumericalError,
  kInfeasible,  // certificate() is a ray in y
  kUnbounded,   // certificate() is a ray in x
};

// A change of method or phase. _engine/report.py has the words for each name.
struct Event {
  std::string_view name, reason{};
  Pair<Index> sizes{};
};

struct Options {
  double tol = 1e-6;
  double gap = 0;  // if not zero, a certified relative gap this small passes too
  Index max_iter = 0;
  double time_limit = kInfinity;
  double memory_limit = kInfinity;  // for a factor, in bytes
  bool presolve = true;
  // Of a start: the entries that the user gave. Those beyond are inferred from them.
  std::optional<Pair<Index>> given;
  int threads = 0;
  void (*interrupt)() = nullptr;
  // Sees each check, and returns true to stop.
  std::function<bool(const Record&, PointView)> observer;
  bool observer_reads_point = true;  // if not, it may be given a null one
  std::function<void(const Event&)> listener{};
};

class Monitor {
 public:
  Monitor(Context& context, Model& model, Termination& termination);

  // Asked at each report(). If it returns true, the method ends as if it had stalled.
  std::function<bool()> should_give_way;
  // The same, but the run is only paused, and the planner can go on with it.
  std::function<bool(PointView)> should_pause;
  bool is_paused() const { return paused_; }

  // Call after every change to the model.
  void prepare(const Changes& changes);
  void begin(const Options& options);
  // Gives the next method a patience of its own.
  void begin_method();
  // Makes best() a start whose error is not known: after a change to it, or to the model.
  void forget();
  // Makes z such a start.
  void hold(PointView z);

  // Counts one iteration that cost `work`, and polls.
  void count_iteration(double work) {
    ++iterations_;
    context_.poll(work);
  }
  void add_iterations(Index count) { iterations_ += count; }
  // The options for a nested solve, with what is left of the limits.
  Options remaining_options() const;
  bool at_iteration_limit() const { return iterations_ >= options_.max_iter; }
  bool one_iteration_left() const { return iterations_ + 1 >= options_.max_iter; }

  // Tells the listener, if this rank has one. It exchanges nothing.
  void announce(const Event& event);

  Verdict measure(PointView z, const Geometry& geometry) { return step_.measure(z, geometry); }

  // All of these return true if the run is over, and only the exact ones may take best() as z.
  // Takes the verdict that measure() gave for z.
  bool report(PointView z, const Verdict& verdict, const Geometry& geometry);
  // Copies the start to z, measures and reports it. A wild start that is no better than the
  // reference point gives way to that point.
  bool report_start(Point& z, Verdict& verdict, const Geometry& geometry);
  // For a z that needs no step onto its bounds. After it has passed, the run goes on to polish it
  // until its residuals and its gap are within `share` of the tolerance.
  bool report_exact(PointView z, double share = 1);
  // The same, outside the history and the limits.
  bool offer(PointView z, double share = 1);
  // A check for the sake of a callback alone, which z cannot pass.
  bool show(PointView z);
  // Once the run is solved: takes z in place of best() if it passes too.
  void prefer(PointView z);
  // For a working model's checks: a row of its history, with its point if an observer needs that.
  // True if the observer asks to stop.
  bool relay(Record row, PointView z);
  // For the point that a working model has ended at, and the limit that ended it, if any.
  bool report_undone(PointView z, std::optional<Status> limit);
  // Offers best() as it is, and with the entries that nearly touch a bound or breakpoint put on it.
  bool offer_start();
  // As Certificates::find.
  bool offer_ray(int s, const double* to, const double* from, double sign, PointView z);
  // Once a point has passed, every ending is kSolved.
  bool finish(Status status, std::string_view message = {});
  // Completes the verdict on a best point that has not passed.
  void assess_best(bool may_pass);
  // A point far out can have small residuals and a huge objective. The next method then starts from
  // the reference point, and assess_best() takes the other back if that stays the better.
  void set_best_aside_if_astray();
  // Takes the outcome of a search for a feasible point, which ran on the same constraints.
  void adopt(Monitor& search);

  // The user's tolerance, and the measured error at which a point is next examined.
  double goal() const { return options_.tol; }
  double tol() const { return gate_; }
  double gap_goal() const { return options_.gap; }
  double memory_limit() const { return options_.memory_limit; }
  Index iterations() const { return iterations_; }
  Status status() const { return status_; }
  const std::string& message() const { return message_; }
  bool has_callback() const { return options_.observer && options_.observer_reads_point; }
  bool has_passed() const { return passed_; }
  bool admits_rays() const;
  Point& best() { return best_; }
  const Verdict& best_verdict() const { return best_verdict_; }
  // Of the point last given to report_exact().
  const Verdict& last() const { return last_; }
  Record summary() const;
  const std::vector<Record>& history() const { return history_.records(); }
  // Scratch between checks, and the ray once the status is infeasible or unbounded.
  Point& certificate() { return spare_; }

 private:
  Record record(const Verdict& verdict) const;
  void keep_if_better(PointView z, const Verdict& verdict);
  bool passes(const Verdict& verdict) const;
  bool is_polished(double share) const;
  Verdict examine(PointView z, const Geometry* geometry, int held = -1);
  Verdict assess(PointView z);
  // The verdict of the examination, or `measured` if none was due.
  Verdict try_to_pass(PointView z, const Verdict& measured, const Geometry& geometry);
  void try_reference_blocks(PointView z, const Verdict& verdict, const Geometry* geometry);
  bool conclude_check(PointView z, const Verdict& verdict, bool done,
                      const Verdict* examined = nullptr);
  bool has_stalled(const Verdict& verdict);
  double calls() const;

  Context& context_;
  Model& model_;
  Termination& termination_;
  ResidualTest& residuals_;
  ProxStep step_;
  Options options_;
  Point best_, spare_, aside_;
  Vector repaired_;  // a y that is feasible for the dual
  Verdict best_verdict_, last_;
  std::optional<Verdict> aside_verdict_;
  History history_;
  Index iterations_ = 0;
  Status status_ = Status::kStopped;
  std::string message_;
  bool passed_ = false, paused_ = false;
  bool best_was_last_ = false;  // to be examined, so that the test still holds its multipliers
  double unknowns_ = 0;         // on all ranks
  double gate_ = 0, wait_ = 0;
  // In oracle calls: the last examination, and the next ones for a gap and for a reference block.
  double examined_at_ = 0, gap_due_at_ = 0, reference_due_at_ = 0;
  Pair<double> refused_{};   // the errors of the last point that failed its examination
  Pair<double> farthest_{};  // from the reference point
  Progress error_progress_, residual_progress_;
};

}  // namespace saddleslide
