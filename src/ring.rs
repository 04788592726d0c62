//! The latest items of several kinds, each kind within its own budget, and the order in which they
//! came. It touches nothing.

use std::collections::VecDeque;

#[derive(Debug, Clone)]
struct Lane<T> {
    /// Each with its number and its cost.
    items: VecDeque<(u64, u32, T)>,
    cost: usize,
    budget: usize,
}

/// A flood of one kind pushes out only that kind.
#[derive(Debug, Clone)]
pub(crate) struct Ring<T, const KINDS: usize> {
    lanes: [Lane<T>; KINDS],
    pushed: u64,
}

impl<T, const KINDS: usize> Ring<T, KINDS> {
    pub fn new(budgets: [usize; KINDS]) -> Self {
        Self { lanes: budgets.map(|budget| Lane { items: VecDeque::new(), cost: 0, budget }), pushed: 0 }
    }

    pub fn push(&mut self, kind: usize, cost: usize, item: T) {
        let lane = &mut self.lanes[kind];
        lane.items.push_back((self.pushed, cost as u32, item));
        lane.cost += cost;
        self.pushed += 1;
        while let Some((_, cost, _)) = lane.items.pop_front_if(|_| lane.cost > lane.budget) {
            lane.cost -= cost as usize;
        }
    }

    /// How many have been pushed out.
    pub fn forgotten(&self) -> u64 {
        self.pushed - self.lanes.iter().map(|lane| lane.items.len() as u64).sum::<u64>()
    }

    pub fn in_order(self) -> Vec<T> {
        let mut all: Vec<_> = self.lanes.into_iter().flat_map(|lane| lane.items).collect();
        all.sort_by_key(|(number, ..)| *number);
        all.into_iter().map(|(.., item)| item).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_one_kind_spares_the_other_and_the_order_is_kept() {
        let mut ring = Ring::new([2, 5]);
        for (kind, item) in [(1, 'a'), (0, 'b'), (0, 'c'), (1, 'd'), (0, 'e'), (0, 'f')] {
            ring.push(kind, 1, item);
        }
        assert_eq!((ring.forgotten(), ring.in_order()), (2, vec!['a', 'd', 'e', 'f']));
    }
}
