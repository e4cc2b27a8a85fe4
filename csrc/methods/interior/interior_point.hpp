// The interior-point method, for any problem of built-in terms whose matrices can be seen. It has
// each point of a Path tested, and as a ray too if it is running away. After an update, the last
// solution's active set is tried first.
#pragma once

#include "methods/interior/active_set.hpp"
#include "methods/interior/factoring.hpp"
#include "methods/interior/path.hpp"

namespace saddleslide {

class InteriorPoint final : public Factoring {
 public:
  explicit InteriorPoint(Run& run);

  void set_up(const Changes& changes) override;
  void iterate(bool resume) override;
  double cost() const override;
  double least_cost(double problem_work) const override;

 private:
  // How the path has fared, kept so that a solve can go on after a limit.
  struct Log {
    Progress normwise, error, gap;
    double first_gap = 0;
    int steps = 0, idle_at_the_end = 0;
    bool is_second = false;
    Index booked = 0;
  };

  double dense_entries() override;
  const Symmetric& matrix() override;
  void drop_factor() override { path_.reset(), active_set_.drop_factor(); }
  void begin_path(SaddleForm form);
  double prox_work() const { return model_.side(0).simple.work() + model_.side(1).simple.work(); }
  // Those that return a bool, but for has_stalled(), return true once the run is over.
  bool try_active_set();
  bool follow_path();
  bool report();
  bool test_rays();
  bool test_uncoupled(double least_share);
  bool has_stalled();

  std::unique_ptr<StandardForm> standard_;
  Point point_;
  std::optional<Path> path_;
  ActiveSet active_set_;
  Log log_;
};

}  // namespace saddleslide
