// Which method runs when. Only counted work decides, never a clock, so a solve repeats exactly.
//
// Given both an iterative method and one that factors, it iterates while that promises to be the
// cheaper, and at most for about as long as the factor would cost. So it stays within a small
// multiple of the better choice. The ordering that prices the factor is itself put off until it is
// worth it.
#pragma once

#include "methods/dense/dual_active_set.hpp"
#include "methods/interior/factoring.hpp"

namespace saddleslide {

struct Advice;

class Planner {
 public:
  struct Stage {
    std::string name;
    std::unique_ptr<Method> method;
    std::optional<Changes> pending = Changes{};
    bool resumable = false;
    bool has_run = false;  // in the last solve
  };

  // The work that an iterative method still needs, from the fall of its error over the later half
  // or so of its work.
  struct Forecast {
    Pair<double> work{}, error{kInfinity, kInfinity};
    double remaining(double spent, double now, double goal, bool may_slow);
  };
  // What a run on one working set hands to the next.
  struct Experience {
    double spent = 0, next_pricing = 0, steps = 0;
    double factor_doubt = 1;  // how many sets may have to be factored, for one to be right; or zero
    Forecast forecast;
    Point inverse_steps;  // of each entry, or zero or null where they are not known
  };

  explicit Planner(Run& run) : run_(run) {}

  // `method` is "auto", "sliding", "krylov", "direct" or "interior_point".
  void choose(const std::string& method, std::shared_ptr<const Advice> advice);
  void choose_as(const Planner& other) { choose(other.request_, other.advice_); }
  void use(std::string name, std::unique_ptr<Method> method);

  void note(const Changes& changes);
  // The next run starts from the monitor's best point, which is `warm` unless it is the default.
  void restart(bool warm);
  // The same after working sets, with all that was learned of the factor.
  void start_over() { iterative_.resumable = false; }
  Experience experience() const;
  // For the next run().
  void inherit(Experience experience) { inherited_ = std::move(experience); }
  // Then even a linear program begins with steps, to see which entries rest.
  void expect_working_sets() { expects_working_sets_ = true; }
  // Once working sets have cost a share of what the whole factor would, that takes over. `work` has
  // been done on the present set, and is not booked yet.
  bool is_factor_due(double work, double error);
  void book_set(double work) { spent_on_sets_ += work; }
  void turn_to_factor();
  // In matrix entries: a step, and the factor once it is priced.
  double problem_work() const;
  double factor_work() const { return factoring().cost(); }
  double work_so_far() const { return spent_before_ + spent_on_sets_; }
  void prepare();
  void begin();
  // A small dense program is tried by the active-set method before all else. The first is true if
  // that has proved it convex, and the second if it has ended the run.
  bool has_dense_factor() { return dense_ && dense_->applies(); }
  bool try_dense();
  // Returns once the monitor has finished.
  void run();

  const std::string& request() const { return request_; }
  Method* iterative() const { return iterative_.method.get(); }
  // True if the user has described the model's own entries to the Krylov method.
  bool has_advice() const;
  bool has_factored() const { return factoring_.has_run; }
  // The methods that ran in the last solve, in order, with their iterations.
  using Trail = std::vector<std::pair<std::string, Index>>;
  const Trail& trail() const { return trail_; }
  // Takes in what ran on a working model.
  void book(const Planner& inner);
  void note_detail(const std::string& name, Details::mapped_type value) {
    booked_[name] = std::move(value);
  }
  void drop_detail(const std::string& name) { booked_.erase(name); }
  void describe(Details& details) const;

 private:
  struct Booking;
  enum class Phase { kUndecided, kIterating, kFactoring, kFallingBack, kOnlyIterating };

  Factoring& factoring() const { return static_cast<Factoring&>(*factoring_.method); }
  void catch_up(Stage& stage);
  void run_stage(Stage& stage);
  void run_factoring();
  Index& iterations_of(const std::string& name);
  bool is_cheaper_than_steps(bool cold_linear);
  bool price_factor(double work);
  Phase first_phase();
  void give_up_factor();
  bool should_factor();
  bool should_give_up();
  bool is_linear() const;
  double spent() const { return spent_before_ + run_.context.work() - unbilled_; }

  Run& run_;
  std::string request_;
  Stage iterative_, factoring_;
  std::optional<DualActiveSet> dense_;
  std::shared_ptr<const Advice> advice_;
  Trail trail_;
  Details booked_;
  std::optional<Experience> inherited_;
  const char* reason_ = "";
  Phase phase_ = Phase::kUndecided;
  bool warm_ = false, priced_ = false, expects_working_sets_ = false, on_trial_ = false,
       is_out_of_memory_ = false, dense_has_run_ = false;
  // Work since the start or the fallback, over all solves, and the part of this one that is not.
  double spent_before_ = 0, unbilled_ = 0, next_pricing_ = 0;
  double factor_doubt_ = 1, spent_on_sets_ = 0;
  Index solves_to_factor_ = 0, solves_given_way_ = 0;
  Forecast forecast_;
  Progress fallback_;
};

}  // namespace saddleslide
