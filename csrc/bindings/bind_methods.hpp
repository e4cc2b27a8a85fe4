#pragma once

#include "bindings/bind_linalg.hpp"
#include "driver/pipeline.hpp"
#include "methods/first_order/first_order.hpp"
#include "methods/krylov/structures.hpp"

namespace saddleslide {
namespace {

using namespace py::literals;
using SidePointer = std::shared_ptr<Side>;
using OperatorPointer = std::shared_ptr<Operator>;

Model make_model(SidePointer f, OperatorPointer forward, OperatorPointer adjoint, SidePointer g,
                 bool program) {
  if (forward->rows() != g->size() || adjoint->rows() != f->size() ||
      forward->columns() != f->size() || adjoint->columns() != g->size()) {
    throw py::value_error("B does not fit the sides");
  }
  if (program && !(f->simple.box && g->simple.slopes))
    throw py::value_error("a program needs its bounds");
  return {{std::move(f), std::move(g)}, {std::move(forward), std::move(adjoint)}, program};
}

py::tuple to_tuple(const Record& r) {
  return py::make_tuple(static_cast<Index>(r.iteration), r.time, r.residual_x, r.residual_y,
                        static_cast<Index>(r.grad_f), static_cast<Index>(r.grad_g),
                        static_cast<Index>(r.matvec), static_cast<Index>(r.solves), r.objective,
                        r.gap);
}

py::tuple to_tuple(const Model& model, PointView z) {
  return py::make_tuple(to_array(z[0], model.space(0).size), to_array(z[1], model.space(1).size));
}

void prepare(Pipeline& pipeline, int threads, double memory_limit) {
  Options options;
  options.threads = threads;
  options.memory_limit = memory_limit;
  options.interrupt = check_signals;
  const Unlock unlock;
  pipeline.original().prepare(options);
}

void solve(Pipeline& pipeline, const std::optional<Array>& x0, const std::optional<Array>& y0,
           double tol, Index max_iter, double time_limit, int threads, const py::object& observer,
           double gap, double memory_limit, bool presolve, std::optional<Pair<Index>> given,
           bool reads_point, const py::object& listener) {
  const Model& model = pipeline.original().model();
  const PointView start{x0 ? data_of(*x0, model.space(0).size) : nullptr,
                        y0 ? data_of(*y0, model.space(1).size) : nullptr};
  Options options{tol,   gap,     max_iter,      time_limit, memory_limit, presolve,
                  given, threads, check_signals, {},         reads_point};
  if (!observer.is_none()) {
    options.observer = [&](const Record& record, PointView z) {
      const Lock lock;
      const py::object point = reads_point ? py::object(to_tuple(model, z)) : py::none();
      return call(observer, to_tuple(record), point).cast<bool>();
    };
  }
  if (!listener.is_none()) {
    options.listener = [&](const Event& event) {
      const Lock lock;
      call(listener, std::string(event.name), std::string(event.reason), event.sizes[0],
           event.sizes[1]);
    };
  }
  const Unlock unlock;
  pipeline.solve(start, options);
}

py::tuple best_point(Pipeline& pipeline) {
  return to_tuple(pipeline.original().model(), view(pipeline.original().monitor().best()));
}

// Each error of the best point over its bound.
py::dict errors_of(const Monitor& monitor) {
  const Verdict& verdict = monitor.best_verdict();
  const double tol = monitor.goal();
  if (monitor.has_passed() && verdict.error() > tol)
    return py::dict("gap"_a = verdict.certified_gap / monitor.gap_goal());
  if (!verdict.complete) return py::dict("residual"_a = verdict.normwise() / tol);
  return py::dict(
      "residual"_a = verdict.normwise() / tol, "stationarity"_a = verdict.backward[0] / tol,
      "feasibility"_a = verdict.backward[1] / tol, "objective"_a = verdict.objective_error / tol);
}

// (status, message, summary record, (x, y), history, certificate or None, objective, gap, errors,
// and the iterations of each method that ran)
py::tuple outcome(Pipeline& pipeline) {
  Monitor& monitor = pipeline.original().monitor();
  const std::vector<Record>& records = monitor.history();
  constexpr Index kColumns = sizeof(Record) / sizeof(double);
  Array history({static_cast<Index>(records.size()), kColumns});
  std::copy(records.begin(), records.end(), reinterpret_cast<Record*>(history.mutable_data()));
  py::object certificate = py::none();
  if (monitor.status() == Status::kInfeasible || monitor.status() == Status::kUnbounded) {
    const Vector& ray = monitor.certificate()[monitor.status() == Status::kInfeasible];
    certificate = to_array(ray, ray.size());
  }
  py::dict iterations;
  for (const auto& [name, count] : pipeline.original().planner().trail())
    iterations[name.c_str()] = count;
  return py::make_tuple(static_cast<int>(monitor.status()), monitor.message(),
                        to_tuple(monitor.summary()), best_point(pipeline), history, certificate,
                        monitor.best_verdict().objective, monitor.best_verdict().gap,
                        errors_of(monitor), iterations);
}

void update(Pipeline& pipeline, SidePointer f, OperatorPointer forward, OperatorPointer adjoint,
            SidePointer g, Pair<bool> curvature, bool diagonal) {
  const Model& old = pipeline.original().model();
  const Model next =
      make_model(f ? f : old.sides[0], forward ? forward : old.coupling.forward,
                 adjoint ? adjoint : old.coupling.adjoint, g ? g : old.sides[1], old.program);
  for (int s : kBlocks) {
    if (next.space(s).size != old.space(s).size)
      throw py::value_error("an update cannot change a size");
  }
  pipeline.update({f, g}, {forward, adjoint}, {forward != nullptr, curvature, diagonal});
}

}  // namespace

void bind_methods(py::module_& module) {
  module.attr("ROUNDED_CURVATURE") = kRoundedCurvature;
  module.attr("CURVATURE_NOISE") = kCurvatureNoise;
  py::class_<Model>(module, "Model")
      .def(py::init(&make_model), "f"_a, "forward"_a, "adjoint"_a, "g"_a, "program"_a = false);

  py::class_<Pipeline>(module, "Pipeline")
      .def(py::init([](const Model& model, const py::object& network) {
        return std::make_unique<Pipeline>(model, to_network(network));
      }))
      .def("choose",
           [](Pipeline& pipeline, const std::string& method, std::shared_ptr<Advice> advice) {
             pipeline.original().planner().choose(method, std::move(advice));
           })
      .def("prepare", &prepare)
      .def("solve", &solve, "x0"_a, "y0"_a, "tol"_a, "max_iter"_a, "time_limit"_a, "threads"_a,
           "observer"_a, "gap"_a, "memory_limit"_a, "presolve"_a = true, "given"_a = py::none(),
           "reads_point"_a = true, "listener"_a = py::none())
      .def("outcome", &outcome)
      .def("update", &update)
      .def("point", &best_point)
      .def("details", [](Pipeline& pipeline) { return pipeline.original().details(); })
      .def("take_warnings", [](Pipeline& pipeline) { return pipeline.original().take_warnings(); })
      .def("bound_multipliers",
           [](Pipeline& pipeline) {
             const Vector& z = pipeline.original().termination().program().bound_multipliers();
             return to_array(z, z.size());
           })
      .def_property(
          "tuning",
          [](Pipeline& pipeline) {
            const Method* method = pipeline.original().planner().iterative();
            return method ? method->tuning() : std::vector<double>();
          },
          [](Pipeline& pipeline, const std::vector<double>& values) {
            if (Method* method = pipeline.original().planner().iterative())
              method->set_tuning(values);
          })
      .def("run_fixed_epoch", [](Pipeline& pipeline, const Array& x, const Array& y,
                                 Pair<double> weights, Pair<double> smoothness, double theta,
                                 Index steps) {
        const Model& model = pipeline.original().model();
        dynamic_cast<FirstOrder&>(*pipeline.original().planner().iterative())
            .run_fixed_epoch({data_of(x, model.space(0).size), data_of(y, model.space(1).size)},
                             weights, smoothness, theta, steps);
      });
}

}  // namespace saddleslide
