#include "factor/minimum_degree.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace saddleslide {
namespace {

// Doubly linked lists of nodes, one list per degree.
class DegreeQueue {
 public:
  DegreeQueue(Row size, Row max_degree)
      : head_(max_degree + 1, kNone), next_(size), previous_(size) {}

  void insert(Row node, Row degree) {
    next_[node] = head_[degree];
    previous_[node] = kNone;
    if (head_[degree] != kNone) previous_[head_[degree]] = node;
    head_[degree] = node;
    lowest_ = std::min(lowest_, degree);
  }

  void remove(Row node, Row degree) {
    (previous_[node] == kNone ? head_[degree] : next_[previous_[node]]) = next_[node];
    if (next_[node] != kNone) previous_[next_[node]] = previous_[node];
  }

  Row pop() {
    while (head_[lowest_] == kNone) ++lowest_;
    const Row node = head_[lowest_];
    remove(node, lowest_);
    return node;
  }

 private:
  Rows head_, next_, previous_;
  Row lowest_ = 0;
};

// Elimination turns a node into a clique of its neighbours, which is stored as a list of members.
// A node lists its cliques, then the neighbours that no clique covers; that list never grows.
// Nodes with equal lists merge into one of greater weight.
//
// A hub, whose list is far longer than the pivot's, only notes the change, and reads its list once
// a fixed share of it is out of date. Otherwise a hub of degree d would cost d².
// The nodes that remain fall about as a power of the pivots' degree, until they form one clique.
// On a grid that power is ½ or 1. On a random graph it is near zero, long before the work is done.
class Forecast {
 public:
  double last_clique(Index work, double remaining, double degree) {
    const Mark now{work, remaining, std::max(degree, later_.degree)};
    if (work >= 1.6 * later_.work) earlier_ = std::exchange(later_, now);
    if (earlier_.work == 0 || now.degree <= earlier_.degree || remaining <= degree) return degree;
    const double power =
        std::log(earlier_.remaining / remaining) / std::log(now.degree / earlier_.degree);
    return degree * std::pow(remaining / degree, 1 / (1 + power));
  }

 private:
  struct Mark {
    Index work = 0;
    double remaining = 0, degree = 1;
  } earlier_, later_;
};

class QuotientGraph {
 public:
  QuotientGraph(Graph graph, Row count)
      : start_(std::move(graph.start)),
        lists_(std::move(graph.neighbour)),
        weight_(std::move(graph.weight)),
        nodes_(weight_.size()),
        cliques_(weight_.size()),
        members_(weight_.size()),
        seen_(weight_.size(), 0),
        count_(count),
        remaining_(std::accumulate(weight_.begin(), weight_.end(), 0)),
        queue_(static_cast<Row>(weight_.size()), remaining_) {
    order_.reserve(count);
    for (Row i = 0; i < static_cast<Row>(nodes_.size()); ++i) {
      nodes_[i].length = static_cast<Row>(start_[i + 1] - start_[i]);
      nodes_[i].last_merged = i;
      for (Index p = start_[i]; p < start_[i + 1]; ++p) nodes_[i].degree += weight_[lists_[p]];
      if (!in_halo(i)) queue_.insert(i, nodes_[i].degree);
    }
  }

  std::optional<Ordering> eliminate_all(const Progress& progress) {
    constexpr Index kWorkPerReport = 2000;
    double entries = 0, flops = 0;
    Index reported = 0;
    Forecast forecast;
    while (static_cast<Row>(order_.size()) < count_) {
      const Row remaining_before = remaining_, pivot = queue_.pop();
      eliminate(pivot);
      const double width = remaining_before - remaining_, height = cliques_[pivot].weight;
      entries += width * (height + width / 2), flops += width * square(height + width / 2);
      if (!progress || work_ < reported + kWorkPerReport) continue;
      const double side = forecast.last_clique(work_, remaining_, std::max(height, 1.0));
      if (!progress(reported = work_, entries + height * height / 2,
                    flops + side * side * side / 3))
        return {};
    }
    if (progress && !progress(work_, entries, flops)) return {};
    return Ordering{std::move(order_), work_};
  }

 private:
  // A hub's list is this many times the work of forming the clique, and at least this long.
  static constexpr Index kHubRatio = 4, kShortestHub = 48;
  static constexpr std::size_t kItemsPerNote = 4, kSmallClique = 64;

  struct Node {
    Row length = 0, clique_count = 0;
    Row degree = 0;  // An upper bound on the weight of its neighbours.
    Row next_merged = kNone, last_merged = kNone;
    Row hub_for = kNone;  // The last pivot that left its list alone.
  };
  struct Clique {
    Row weight = 0;   // Zero once absorbed.
    Row outside = 0;  // Weight of the members that are not in the clique of `measured_for`.
    Row measured_for = kNone;
  };

  Row* list(Row node) { return lists_.data() + start_[node]; }

  bool in_halo(Row node) const { return node >= count_; }
  // A live node has no members, so that place holds its notes: a clique, or ~j for a neighbour j.
  Rows& notes(Row node) { return members_[node]; }

  void eliminate(Row pivot) {
    apply_notes(pivot);
    ++work_;
    const Index work_before = work_;
    form_clique(pivot);
    const Index hub_length = std::max(kShortestHub, kHubRatio * (work_ - work_before));
    std::size_t hubs = 0;
    for (Row i : members_[pivot]) {
      if (nodes_[i].length < hub_length) {
        apply_notes(i);
      } else {
        nodes_[i].hub_for = pivot;
        ++hubs;
      }
    }
    measure_overlaps(pivot, hubs > 0);
    for (Row i : members_[pivot]) {
      if (nodes_[i].hub_for != pivot) update_list(i, pivot);
    }
    merge_twins();
    weigh_clique(pivot);
    if (hubs > 0) notify_hubs(pivot, hubs);
    for (Row i : members_[pivot]) {
      if (!in_halo(i)) queue_.insert(i, nodes_[i].degree);
    }
    if (!cliques_[pivot].weight) absorb(pivot);
  }

  // A clique of two hubs is noted as an edge, which lets them become twins of other hubs.
  void notify_hubs(Row pivot, std::size_t hubs) {
    const Rows& members = members_[pivot];
    const bool only_hubs = hubs == members.size();
    if (only_hubs && hubs <= 2) cliques_[pivot].weight = 0;
    for (Row i : members) {
      if (nodes_[i].hub_for != pivot) continue;
      notes(i).push_back(only_hubs && hubs == 2 ? ~(members[0] ^ members[1] ^ i) : pivot);
      if (kItemsPerNote * notes(i).size() >= std::size_t(nodes_[i].length)) apply_notes(i);
    }
  }

  // Each note replaces an item that has died, so the list still fits.
  void apply_notes(Row i) {
    if (notes(i).empty()) return;
    Node& node = nodes_[i];
    Index degree = 0;
    ++stamp_;
    gathered_.clear();
    const auto keep_clique = [&](Row clique) {
      if (!cliques_[clique].weight) return;
      degree += cliques_[clique].weight - std::abs(weight_[i]);
      gathered_.push_back(clique);
    };
    const auto keep_neighbour = [&](Row j) {
      if (!weight_[j] || std::exchange(seen_[j], stamp_) == stamp_) return;
      degree += std::abs(weight_[j]);
      gathered_.push_back(j);
    };
    std::for_each(list(i), list(i) + node.clique_count, keep_clique);
    for (Row note : notes(i)) {
      if (note >= 0) keep_clique(note);
    }
    const Row clique_count = static_cast<Row>(gathered_.size());
    std::for_each(list(i) + node.clique_count, list(i) + node.length, keep_neighbour);
    for (Row note : notes(i)) {
      if (note < 0) keep_neighbour(~note);
    }
    work_ += node.length;
    std::copy(gathered_.begin(), gathered_.end(), list(i));
    node.length = static_cast<Row>(gathered_.size());
    node.clique_count = clique_count;
    // Inside a new clique, the sum lacks what the pivot has just absorbed.
    if (weight_[i] > 0) node.degree = static_cast<Row>(std::min<Index>(node.degree, degree));
    notes(i).clear();
  }

  void retire(Row node) {
    remaining_ -= std::abs(weight_[node]);
    weight_[node] = 0;
    for (Row i = node; i != kNone; i = nodes_[i].next_merged) order_.push_back(i);
  }

  void absorb(Row clique) {
    cliques_[clique].weight = 0;
    Rows().swap(members_[clique]);
  }

  // Until `weigh_clique`, a negative weight marks the members of the new clique.
  void form_clique(Row pivot) {
    retire(pivot);
    gathered_.clear();
    auto gather = [&](Row i) {
      ++work_;
      if (weight_[i] <= 0) return;
      weight_[i] = -weight_[i];
      if (!in_halo(i)) queue_.remove(i, nodes_[i].degree);
      gathered_.push_back(i);
    };
    for (Row k = 0; k < nodes_[pivot].length; ++k) {
      const Row item = list(pivot)[k];
      if (k < nodes_[pivot].clique_count) {
        for (Row i : members_[item]) gather(i);
        absorb(item);
      } else {
        gather(item);
      }
    }
    members_[pivot] = gathered_;
  }

  void measure_overlaps(Row pivot, bool has_hubs) {
    for (Row i : members_[pivot]) {
      if (nodes_[i].hub_for == pivot) continue;
      for (Row k = 0; k < nodes_[i].clique_count; ++k) {
        Clique& clique = cliques_[list(i)[k]];
        if (clique.measured_for != pivot) {
          clique = {clique.weight, clique.weight, pivot};
          if (has_hubs) clique.outside -= weight_of_hubs(list(i)[k], pivot);
        }
        clique.outside += weight_[i];
      }
      work_ += nodes_[i].clique_count;
    }
  }

  // The hubs that a clique shares with the pivot's. In a large one they count twice instead.
  Row weight_of_hubs(Row clique, Row pivot) {
    if (members_[clique].size() > kSmallClique) return 0;
    Row total = 0;
    for (Row j : members_[clique]) total -= nodes_[j].hub_for == pivot ? weight_[j] : 0;
    work_ += static_cast<Index>(members_[clique].size());
    return total;
  }

  // Drops what the new clique covers, and bounds the degree outside it.
  void update_list(Row i, Row pivot) {
    Node& node = nodes_[i];
    Row* items = list(i);
    Row kept = 0;
    Index degree = 0, hash = 0;
    for (Row k = 0; k < node.clique_count; ++k) {
      const Clique& clique = cliques_[items[k]];
      if (clique.outside > 0) {
        degree += clique.outside;
        hash += items[kept++] = items[k];
      } else if (clique.weight) {
        absorb(items[k]);
      }
    }
    const Row kept_cliques = kept;
    for (Row k = node.clique_count; k < node.length; ++k) {
      if (weight_[items[k]] <= 0) continue;
      degree += weight_[items[k]];
      hash += items[kept++] = items[k];
    }
    work_ += node.length;
    if (kept == 0 && !in_halo(i)) return retire(i);  // Eliminating it now causes no fill.

    items[kept] = items[kept_cliques];
    items[kept_cliques] = items[0];
    items[0] = pivot;
    node.length = kept + 1;
    node.clique_count = kept_cliques + 1;
    node.degree = static_cast<Row>(std::min<Index>(node.degree, degree));
    hashed_.emplace_back(hash, i);
  }

  void merge_twins() {
    std::sort(hashed_.begin(), hashed_.end());
    for (auto first = hashed_.begin(); first != hashed_.end(); ++first) {
      const auto [hash, i] = *first;
      auto other = first + 1;
      if (!weight_[i] || other == hashed_.end() || other->first != hash) continue;
      ++stamp_;
      for (Row k = 0; k < nodes_[i].length; ++k) seen_[list(i)[k]] = stamp_;
      for (; other != hashed_.end() && other->first == hash; ++other) {
        const Row j = other->second, length = nodes_[j].length;
        ++work_;
        if (!weight_[j] || length != nodes_[i].length || in_halo(i) != in_halo(j)) continue;
        if (!std::all_of(list(j), list(j) + length, [&](Row k) { return seen_[k] == stamp_; })) {
          continue;
        }
        weight_[i] += std::exchange(weight_[j], 0);
        nodes_[nodes_[i].last_merged].next_merged = j;
        nodes_[i].last_merged = nodes_[j].last_merged;
      }
    }
    hashed_.clear();
  }

  void weigh_clique(Row pivot) {
    Rows& members = members_[pivot];
    members.erase(
        std::remove_if(members.begin(), members.end(), [&](Row i) { return !weight_[i]; }),
        members.end());
    Row total = 0;
    for (Row i : members) total += weight_[i] = -weight_[i];
    cliques_[pivot].weight = total;
    for (Row i : members) {
      nodes_[i].degree = std::min(nodes_[i].degree + total, remaining_) - weight_[i];
    }
  }

  std::vector<Index> start_;
  Rows lists_;
  Rows weight_;  // Zero for a node that is eliminated or merged.
  std::vector<Node> nodes_;
  std::vector<Clique> cliques_;
  std::vector<Rows> members_;
  std::vector<Index> seen_;
  Row count_;
  Row remaining_;  // The weight of the live nodes.
  DegreeQueue queue_;
  Rows order_, gathered_;
  std::vector<std::pair<Index, Row>> hashed_;
  Index work_ = 0, stamp_ = 0;
};

}  // namespace

std::optional<Ordering> minimum_degree(Graph graph, Row count, const Progress& progress) {
  return QuotientGraph(std::move(graph), count).eliminate_all(progress);
}

}  // namespace saddleslide
