// The only place that gives a status. It keeps the limits, the best point and the history.
#pragma once

#include <vector>

#include "judge/judge.hpp"

namespace saddleslide {

enum class Status {
  kSolved,          // best() has passed the judge
  kIterationLimit,  // here and below, best() has the smallest error that was measured
  kTimeLimit,
  kStopped,  // by the observer
  kStalled,
  kNumericalError,
  kInfeasible,  // certificate() is a ray in y
  kUnbounded,   // certificate() is a ray in x
};

// A contradiction of this size in the user's units is not put down to rounded data.
inline constexpr double kPlainContradiction = 1e-2;

struct Record {
  double iteration, time, residual_x, residual_y, grad_f, grad_g, matvec;
};

struct Options {
  double tol = 1e-6;
  double gap = 0;  // if not zero, a certified relative gap this small passes too
  Index max_iter = 0;
  double time_limit = kInfinity;
  double memory_limit = kInfinity;  // for a factor, in bytes
  int threads = 0;
  void (*interrupt)() = nullptr;
  // Sees each check, and returns true to stop.
  std::function<bool(const Record&, PointView)> observer;
};

class Monitor {
 public:
  Monitor(Context& context, Model& model, Judge& judge);

  // Asked at each report(). If it returns true, the method ends as if it had stalled.
  std::function<bool()> should_give_way;

  void begin(const Options& options);
  // Gives the next method a patience of its own.
  void begin_method();
  // Makes best() a start whose error is not known: after a change to it, or to the model.
  void forget();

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

  // All of these return true if the run is over, and only the exact ones may take best() as z.
  // Takes the verdict that Judge::measure gave for z.
  bool report(PointView z, const Verdict& verdict, const Geometry& geometry);
  // Copies the start to z, measures and reports it. A wild start that is no better than the
  // reference point gives way to that point.
  bool report_start(Point& z, Verdict& verdict, const Geometry& geometry);
  // For a z that needs no step onto its bounds. After it has passed, the run goes on while its
  // residuals and its gap are above `share` of the tolerance.
  bool report_exact(PointView z, double share = 1);
  // The same, outside the history and the limits.
  bool offer(PointView z, double share = 1);
  // The certificate holds a ray in block s.
  bool prove(int s);
  // Once a point has passed, every ending is kSolved, but for a limit on one that is in doubt.
  bool finish(Status status, std::string_view message = {});
  // Finds the objective and the gap of a best point that has not passed.
  void assess_best(bool may_pass);
  // A point far out can have small residuals and a huge objective. The reference point is then the
  // better start.
  void discard_best_if_astray();
  // Takes the outcome of a search for a feasible point, which ran on the same constraints.
  void adopt(Monitor& search);

  // The user's tolerance, and the measured error at which a point is next examined.
  double goal() const { return options_.tol; }
  double tol() const { return gate_; }
  double memory_limit() const { return options_.memory_limit; }
  Index iterations() const { return iterations_; }
  Status status() const { return status_; }
  const std::string& message() const { return message_; }
  bool has_passed() const { return passed_at_ < kInfinity; }
  // A point that passes only thanks to its far origin does not rule out a ray.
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
  // A full history drops every other record. The newest check always stands last.
  class History {
   public:
    History();
    void clear();
    void add(const Record& record);
    // Replaces the last record if that is of the same iteration.
    void end_with(Record record);
    const std::vector<Record>& records() const { return records_; }

   private:
    std::vector<Record> records_;
    Index checks_ = 0, checks_per_record_ = 1;
  };

  Record record(const Verdict& verdict) const;
  void keep_if_better(PointView z, const Verdict& verdict);
  bool passes(const Verdict& verdict) const;
  bool is_doubtful() const;
  bool is_settled(double share) const;
  bool is_linear_system() const;
  Verdict examine(PointView z, const Verdict* measured, const Geometry* geometry, int held = -1);
  void try_to_pass(PointView z, const Verdict& measured, const Geometry& geometry);
  void try_reference_blocks(PointView z, const Verdict& verdict, const Geometry* geometry);
  bool conclude_check(PointView z, const Verdict& verdict, bool done);
  bool has_stalled(const Verdict& verdict);
  double calls() const;

  Context& context_;
  Model& model_;
  Judge& judge_;
  Options options_;
  Point best_, spare_;
  Verdict best_verdict_, last_;
  History history_;
  Index iterations_ = 0;
  bool solved_before_ = false;  // best() ended the last solve, on the same model
  Status status_ = Status::kStopped;
  std::string message_;
  double unknowns_ = 0;  // on all ranks
  double gate_ = 0, wait_ = 0;
  // The oracle calls by the last examination, and by the first that passed.
  double examined_at_ = 0, gap_due_at_ = 0, passed_at_ = kInfinity;
  Pair<double> refused_{};   // the errors of the last point that failed its examination
  Pair<double> farthest_{};  // from the reference point
  // The error and the absolute residual when either last fell, and the oracle calls by then.
  double progress_error_ = 0, progress_residual_ = 0, progress_calls_ = 0;
};

}  // namespace saddleslide
