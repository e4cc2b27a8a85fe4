#include "driver/planner.hpp"

#include "driver/convexity.hpp"
#include "methods/first_order/first_order.hpp"
#include "methods/interior/direct.hpp"
#include "methods/interior/interior_point.hpp"
#include "methods/krylov/krylov.hpp"

namespace saddleslide {
namespace {

// Work is in matrix entries, about a nanosecond each, and a step is one pass over the problem.
// A factor is priced at once if it may cost as little as kSmall, and used at once below kTiny.
constexpr double kSmall = 3e7, kTiny = 1e7;
// From a warm start, or in a linear program, it is used at once if it costs this many steps at
// most.
constexpr double kWarmSteps = 30, kLinearSteps = 2e4;
// A large linear program takes this many steps before its factor is priced.
constexpr double kTrialSteps = 300;
// Working sets give way to the whole factor at this share of its cost, unless their error is within
// the second multiple of the tolerance.
constexpr double kSetShare = 0.6, kNear = 100;
// What an ordering usually costs, in steps.
constexpr double kOrderingSteps = 150;
// The iterative method gives way once it has spent a share of the factor's cost and needs a
// multiple.
struct Threshold {
  double spent, remaining;
};
constexpr std::array<Threshold, 4> kGiveWay{{{0.12, 3}, {0.4, 1}, {1.3, 0.3}, {2.5, 0}}};
// After a warm solve that gave way, so many more factor at once, and as many again for each before.
constexpr int kSolvesToFactor = 10;
constexpr double kLeastFallbackSteps = 1e4;
// A factor's matrix takes about this many bytes per entry of the problem, copies included.
constexpr double kBytesPerEntry = 12;

}  // namespace

void Planner::use(std::string name, std::unique_ptr<Method> method) {
  Stage& stage = dynamic_cast<Factoring*>(method.get()) ? factoring_ : iterative_;
  stage = {std::move(name), std::move(method)};
  trail_.reserve(3);
}

void Planner::choose(const std::string& method, std::shared_ptr<const Advice> advice) {
  request_ = method, advice_ = advice;
  const Model& model = run_.model;
  const auto smooth = [&](int s) {
    return model.side(s).quadratic() && model.side(s).simple.empty();
  };
  const bool any = method == "auto", quadratic = smooth(0) && smooth(1);
  const bool can_factor = !run_.context.has_ranks() && has_saddle_form(model);
  if (method == "sliding" || (any && !quadratic))
    use("sliding", std::make_unique<FirstOrder>(run_));
  if (method == "krylov" || (any && quadratic))
    use("krylov", std::make_unique<Krylov>(
                      run_, advice ? std::move(advice) : std::make_shared<const Advice>()));
  if (method == "direct" || method == "interior_point") {
    if (!can_factor) {
      throw std::invalid_argument(
          "method '" + method +
          "' cannot take Smooth or Prox terms, a NuclearNorm, a LinearOperator of over "
          "2.5e7 entries, or a matrix of 2^31; use method='auto'");
    }
  } else if (!any || !can_factor) {
    reason_ = run_.context.has_ranks()
                  ? "no factor is formed across ranks"
                  : "a term or a large operator is a black box, so nothing can be factored";
    return;
  }
  if (any && model.program) dense_.emplace(run_);
  if (method == "direct" || (any && quadratic))
    return use("direct", std::make_unique<Direct>(run_));
  use("interior_point", std::make_unique<InteriorPoint>(run_));
}

void Planner::note(const Changes& changes) {
  if (dense_) dense_->note(changes);
  for (Stage* stage : {&iterative_, &factoring_})
    stage->pending = stage->pending.value_or(Changes::none()) |= changes;
}

void Planner::restart(bool warm) {
  iterative_.resumable = factoring_.resumable = priced_ = is_out_of_memory_ = on_trial_ = false;
  dense_has_run_ = false;
  warm_ = warm;
  phase_ = Phase::kUndecided;
  spent_before_ = next_pricing_ = 0;
  forecast_ = {};
  factor_doubt_ = 1, spent_on_sets_ = 0;
}

void Planner::catch_up(Stage& stage) {
  if (!stage.pending) return;
  stage.method->set_up(*stage.pending);
  run_.context.agree_on_failure();
  stage.pending.reset();
}

void Planner::prepare() {
  if (iterative_.method) catch_up(iterative_);
}

void Planner::begin() {
  trail_.clear();
  booked_.clear();
  iterative_.has_run = factoring_.has_run = false;
}

Index& Planner::iterations_of(const std::string& name) {
  for (auto& [known, iterations] : trail_) {
    if (known == name) return iterations;
  }
  return trail_.emplace_back(name, 0).second;
}

void Planner::book(const Planner& inner) {
  for (const auto& [name, iterations] : inner.trail_) iterations_of(name) += iterations;
  if (!inner.trail_.empty()) inner.describe(booked_);
}

Planner::Experience Planner::experience() const {
  Experience learned{spent_before_, next_pricing_, 0, 1, forecast_, {}};
  if (iterative_.resumable) learned.steps = iterative_.method->share_steps(learned.inverse_steps);
  return learned;
}

bool Planner::is_factor_due(double work, double error) {
  if (!factoring_.method || !iterative_.method ||
      (phase_ != Phase::kIterating && phase_ != Phase::kUndecided))
    return false;
  const double used = work_so_far() + work;
  if (!priced_ &&
      used >= larger(next_pricing_, kSetShare * factoring().least_cost(problem_work()))) {
    next_pricing_ = 4 * used;
    price_factor(used / 4);
  }
  const bool is_near = error <= kNear * run_.monitor.goal();
  return priced_ && used >= (is_near ? kGiveWay.back().spent : kSetShare) * factoring().cost();
}

void Planner::turn_to_factor() {
  reason_ = "working sets had cost a good share of the factor";
  phase_ = Phase::kFactoring;
}

bool Planner::has_advice() const {
  return advice_ && (advice_->preconditioner || advice_->has_hints());
}

// Books a method's iterations and work, however it ends.
struct Planner::Booking {
  Booking(Planner& planner, const std::string& name)
      : planner(planner),
        iterations(planner.iterations_of(name)),
        before(planner.run_.monitor.iterations()) {
    planner.unbilled_ = planner.run_.context.work();
  }
  ~Booking() {
    iterations += planner.run_.monitor.iterations() - before;
    planner.spent_before_ = planner.spent();
    planner.unbilled_ = planner.run_.context.work();
  }

  Planner& planner;
  Index &iterations, before;
};

void Planner::run_stage(Stage& stage) {
  Monitor& monitor = run_.monitor;
  const bool has_reason = &stage == &factoring_ || phase_ >= Phase::kFallingBack;
  monitor.announce({stage.name, has_reason ? reason_ : ""});
  stage.has_run = true;
  const Booking booking(*this, stage.name);
  catch_up(stage);
  monitor.begin_method();
  stage.method->iterate(std::exchange(stage.resumable, true));
}

bool Planner::try_dense() {
  if (!has_dense_factor()) return false;
  using Start = DualActiveSet::Start;
  const bool resumes = std::exchange(dense_has_run_, true);
  reason_ = "the program is small, and P is positive definite";
  const std::string name = "active_set";
  run_.monitor.announce({name, reason_});
  const Booking booking(*this, name);
  return dense_->solve(resumes ? Start::kResumed : warm_ ? Start::kWarm : Start::kCold);
}

double Planner::problem_work() const {
  const Model& model = run_.model;
  return 200 + 2 * model.into(0).work() + model.side(0).work() + model.side(1).work() +
         model.side(0).simple.work() + model.side(1).simple.work() +
         static_cast<double>(model.space(0).size + model.space(1).size);
}

// Steps do as poorly on cone programs.
bool Planner::is_linear() const {
  const auto linear = [&](const Side& side) {
    const SimpleTerms& simple = side.simple;
    return side.terms.empty() && side.diagonal.is(0) && !simple.barrier &&
           !simple.has(Joint::kBall) && !simple.has(Joint::kNorm);
  };
  return run_.model.conic() || (linear(run_.model.side(0)) && linear(run_.model.side(1)));
}

bool Planner::price_factor(double work) {
  if (kBytesPerEntry * problem_work() > run_.monitor.memory_limit()) return priced_ = false;
  const double before = run_.context.work();
  const bool is_news = !priced_ || (work < kInfinity && factoring().is_hurried());
  if (is_news) run_.monitor.announce({"ordering"});
  try {
    catch_up(factoring_);
    priced_ = !is_out_of_memory_ && factoring().analyse_within(work);
  } catch (const std::bad_alloc&) {
    if (!iterative_.method) throw;
    give_up_factor();
  }
  unbilled_ += run_.context.work() - before;
  if (is_news)
    run_.monitor.announce(priced_ ? Event{"factor", {}, {factoring().entries(), 0}}
                                  : Event{"no_factor"});
  return priced_;
}

bool Planner::is_cheaper_than_steps(bool cold_linear) {
  const double step = problem_work(), least = factor_doubt_ * factoring().least_cost(step);
  if (!(warm_ ? least <= kWarmSteps * step || least <= kTiny / 2 : least <= kSmall || cold_linear))
    return false;
  if (!price_factor(larger((cold_linear ? 3 : 1) * kOrderingSteps * step, kSmall))) return false;
  const double cost = factor_doubt_ * factoring().cost();
  if (cost <= kWarmSteps * step || cost <= (warm_ ? kTiny / 10 : kTiny)) {
    reason_ = "the factor is cheap";
  } else if (cold_linear && cost <= kLinearSteps * step) {
    reason_ = "the factor costs less than a linear program usually takes in steps";
  } else {
    return false;
  }
  return true;
}

void Planner::give_up_factor() {
  factoring().release();
  is_out_of_memory_ = true, priced_ = false;
  reason_ = "the factor did not fit in memory";
}

Planner::Phase Planner::first_phase() {
  const bool cold_linear = !warm_ && is_linear();
  reason_ = "no factor was yet worth its cost";
  // What a black box costs is not known, so it gets no product that steps might have saved.
  if (probing_work(run_.model) > 0) return Phase::kIterating;
  if (warm_ && solves_to_factor_ > 0 && price_factor(kInfinity)) {
    --solves_to_factor_;
    reason_ = "an earlier solve had to turn to the factor";
    return Phase::kFactoring;
  }
  if (factor_doubt_ == 0 && price_factor(larger(3 * kOrderingSteps * problem_work(), kSmall)))
    return Phase::kFactoring;
  factor_doubt_ = larger(factor_doubt_, 1);
  on_trial_ = cold_linear && expects_working_sets_ && !run_.model.conic();
  return !on_trial_ && is_cheaper_than_steps(cold_linear) ? Phase::kFactoring : Phase::kIterating;
}

// What a linear rate would need. If it may be slower, the geometric mean of that and of a power
// law.
double Planner::Forecast::remaining(double spent, double now, double goal, bool may_slow) {
  if (spent >= 1.5 * work[1]) work = {work[1], spent}, error = {error[1], now};
  if (error[0] == kInfinity || now <= goal) return 0;
  const double fall = std::log(error[0] / now);
  if (!(fall > 0)) return kInfinity;
  const double windows = std::log(now / goal) / fall;
  const double linear = windows * (spent - work[0]);
  return may_slow ? std::sqrt(linear * spent * (std::pow(spent / work[0], windows) - 1)) : linear;
}

bool Planner::should_factor() {
  const Monitor& monitor = run_.monitor;
  const double step = problem_work(), used = spent();
  const double remaining =
      forecast_.remaining(used, iterative_.method->outlook(monitor.best_verdict().normwise()),
                          monitor.tol(), iterative_.name == "sliding");
  if (on_trial_) {
    if (used < kTrialSteps * step) return false;
    on_trial_ = false;
    if (remaining > factoring().least_cost(step) && is_cheaper_than_steps(true)) return true;
  }
  if (priced_ && factoring().is_hurried() && used >= next_pricing_ && remaining > used) {
    next_pricing_ = 3 * used;
    if (!price_factor(used)) return false;
  }
  if (!priced_) {
    const double least = factor_doubt_ * factoring().least_cost(step),
                 ordering = kOrderingSteps * step;
    if (used < 2 * probing_work(run_.model)) return false;
    const double earliest =
        iterative_.method->may_factor_itself() ? least : smaller(ordering, least / 2);
    const bool slow = used >= earliest && remaining > 3 * least;
    if (used < next_pricing_ || !(slow || used >= 5 * least)) return false;
    next_pricing_ = 4 * used;
    if (!price_factor(larger(2 * ordering, used))) {
      if (!is_out_of_memory_) reason_ = "the factor would fill in, or exceed memory_limit";
      return false;
    }
  }
  const double cost = factor_doubt_ * factoring().cost();
  for (const Threshold& threshold : kGiveWay) {
    if (used >= threshold.spent * cost && remaining >= threshold.remaining * cost) {
      reason_ = "the steps still needed would have cost more than the factor";
      return true;
    }
  }
  return false;
}

// After the factor has failed, the error must halve each time that the work doubles.
bool Planner::should_give_up() {
  fallback_.note(run_.monitor.best_verdict().normwise(), spent());
  return fallback_.idle() > fallback_.fell_at() + kLeastFallbackSteps * problem_work();
}

void Planner::run_factoring() {
  if (!price_factor(kInfinity)) {
    throw std::invalid_argument("method '" + factoring_.name +
                                "' needs a factor of more than memory_limit = " +
                                std::to_string(static_cast<Index>(run_.monitor.memory_limit())) +
                                " bytes here; raise that, or use method='auto'");
  }
  // A quadratic program has been checked, but perhaps without a proof.
  for (int s : kBlocks) {
    if (run_.model.program ? s == 0 && !run_.convexity_proved
                           : !run_.convexity_probed[s] && !iterative_.resumable) {
      const bool proved =
          require_convex(run_.context, run_.model.side(s), run_.model.program ? kInfinity : 0,
                         run_.monitor.memory_limit());
      run_.convexity_proved |= proved && s == 0;
      run_.convexity_probed[s] = true;
    }
  }
  run_stage(factoring_);
}

void Planner::run() {
  Monitor& monitor = run_.monitor;
  monitor.should_give_way = nullptr;
  if (inherited_) {
    factor_doubt_ = inherited_->factor_doubt;
    if (phase_ == Phase::kUndecided) {
      spent_before_ = inherited_->spent, next_pricing_ = inherited_->next_pricing,
      forecast_ = inherited_->forecast;
    } else {
      spent_before_ += std::exchange(spent_on_sets_, 0);
    }
    if (iterative_.method && inherited_->inverse_steps[0].data()) {
      catch_up(iterative_);
      iterative_.method->adopt_steps(inherited_->inverse_steps, inherited_->steps);
    }
    inherited_.reset();
  }
  if (!factoring_.method) return run_stage(iterative_);
  if (!iterative_.method) return run_factoring();

  const auto stalled = [&] { return monitor.status() == Status::kStalled; };
  if (phase_ == Phase::kFactoring && !price_factor(kInfinity)) phase_ = Phase::kIterating;
  if (phase_ == Phase::kUndecided) phase_ = first_phase();
  if (phase_ == Phase::kIterating) {
    monitor.should_give_way = [this] { return should_factor(); };
    run_stage(iterative_);
    if (!stalled()) return void(solves_given_way_ = 0);
    if (!priced_ && !price_factor(larger(spent(), kSmall))) return;
    if (warm_) solves_to_factor_ = kSolvesToFactor * ++solves_given_way_;
    phase_ = Phase::kFactoring;
  }
  if (phase_ == Phase::kFactoring) {
    try {
      run_factoring();
      if (!stalled()) return;
      phase_ = Phase::kFallingBack;
      reason_ = "the factor did not reach the tolerance";
      monitor.set_best_aside_if_astray();
    } catch (const std::bad_alloc&) {
      phase_ = Phase::kOnlyIterating;
      give_up_factor();
    } catch (const NonFinite&) {
      phase_ = Phase::kOnlyIterating;
      reason_ = "the factor's steps left a loss's domain";
    }
    iterative_.resumable = false;
    fallback_ = Progress(0.5, spent());
    fallback_.note(monitor.best_verdict().normwise(), spent());
  }
  monitor.should_give_way = [this] { return phase_ == Phase::kFallingBack && should_give_up(); };
  run_stage(iterative_);
}

void Planner::describe(Details& details) const {
  for (const Stage* stage : {&iterative_, &factoring_}) {
    if (stage->has_run) stage->method->describe(details);
  }
  if (trail_.empty() && iterative_.method) iterative_.method->describe(details);
  if (request_ == "auto")
    details["reason"] = std::string(trail_.empty() ? "no step was needed or allowed" : reason_);
  for (const auto& [name, value] : booked_) {
    if (name != "reason" || !factoring_.has_run) details[name] = value;
  }
}

}  // namespace saddleslide
