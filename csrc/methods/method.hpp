// A method proposes points and rays. The monitor that it reports to gives the status.
#pragma once

#include <map>
#include <variant>

#include "driver/monitor.hpp"

namespace saddleslide {

// What all methods of one solver share.
struct Run {
  Run(Model given, Network network)
      : context(std::move(network)),
        model(std::move(given)),
        termination(context, model),
        monitor(context, model, termination) {}
  Run(const Run&) = delete;

  Context context;
  Model model;
  Termination termination;
  Monitor monitor;
  Pair<bool> convexity_probed{};
  bool convexity_proved = false;  // of f
};

// Entries of Result.details.
using Details = std::map<std::string, std::variant<bool, Index, double, std::string>>;

class Method {
 public:
  explicit Method(Run& run)
      : context_(run.context),
        model_(run.model),
        termination_(run.termination),
        monitor_(run.monitor) {}
  Method(const Method&) = delete;
  virtual ~Method() = default;

  // May run again with the same changes, after an interruption.
  virtual void set_up(const Changes& changes) = 0;
  // Runs until the monitor has finished. Unless `resume`, it begins with Monitor::report_start.
  virtual void iterate(bool resume) = 0;

  // True while a factor of its own may yet speed it up, so that a slow start says little.
  virtual bool may_factor_itself() const { return false; }
  // What a forecast should take for the best point's error, if that hides progress.
  virtual double outlook(double error) const { return error; }

  // What the method has learned besides its point, to save and to restore.
  virtual std::vector<double> tuning() const { return {}; }
  virtual void set_tuning(const std::vector<double>&) {}
  // The inverse length of each entry's step, and the steps that restarts go by, for a run on a
  // model with mostly the same entries to adopt. Zero stands for an unknown length.
  virtual double share_steps(Point& /*inverse_steps*/) const { return 0; }
  virtual void adopt_steps(const Point& /*inverse_steps*/, double /*steps*/) {}
  virtual void describe(Details&) const {}

 protected:
  Context& context_;
  Model& model_;
  Termination& termination_;
  Monitor& monitor_;
};

}  // namespace saddleslide
