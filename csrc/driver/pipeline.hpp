// A solve from the user's model to its status:
//   original model → presolve or centring → working sets → method → undo → termination test.
#pragma once

#include "driver/narrowing.hpp"

namespace saddleslide {

class Pipeline {
 public:
  Pipeline(Model model, Network network) : original_(std::move(model), std::move(network)) {}

  // As Solve::run.
  void solve(PointView start, const Options& options);
  // As Solve::update.
  void update(const Pair<std::shared_ptr<Side>>& sides, const LinearMap& coupling,
              const Changes& changes);

  Solve& original() { return original_; }

 private:
  bool is_worth_repeating();
  void transform(const Options& options);
  void run_methods(const Options& options);

  Solve original_;
  Narrowing narrowing_{original_};
  // What has changed since the transform was made.
  std::optional<Changes> pending_ = Changes{};
  bool may_presolve_ = true, has_failed_ = false, is_centred_ = false;
  std::unique_ptr<Transformed> transformed_;
  std::optional<Narrowing> inner_narrowing_;
};

}  // namespace saddleslide
