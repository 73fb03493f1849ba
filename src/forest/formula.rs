//! A prediction as arithmetic on *sums*, each of which adds up the leaves of some trees or functions of
//! single features.
//!
//! This form tells which feature changes which sum, as Shapley values need. It also uses so few kinds of
//! operation that another program can carry it out.

use std::collections::HashMap;
use std::ops::{Add, Div, Mul, Sub};
use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::stats::linear::interpolate;
use crate::tree::{LeafWeight, Tree};
use crate::{job, memory, parallel};

/// Given a tree's index and a leaf's node, it writes the leaf's numbers over zeros.
pub(crate) type OfLeaf<'a> = dyn Fn(usize, usize, &mut [f64]) -> Result<()> + Send + Sync + 'a;

/// The total of the numbers in a row's leaves, and of its lines.
pub(crate) struct Sum<'a> {
    /// How many numbers it has. With lines it is 1.
    pub len: usize,
    pub trees: &'a [Tree],
    pub leaf_weight: LeafWeight,
    pub of_leaf: Box<OfLeaf<'a>>,
    pub lines: Vec<Line>,
}

/// A function of one feature whose mean over the training rows is 0. It is straight between its points,
/// and flat beyond them.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Line {
    pub feature: usize,
    /// The values, which increase, each with the line's height there. There is at least one.
    pub points: Vec<(f64, f64)>,
    pub if_missing: f64,
}

/// What is done to a row's lists of numbers. A list of one number goes with a list of any length.
#[derive(Clone, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Operation {
    /// The sum with this index in the program.
    Sum(usize),
    Constant(Vec<f64>),
    Add,
    Sub,
    Mul,
    Div,
    Max,
    Min,
    Exp,
    Log,
    /// The numbers at these places.
    Take(Vec<usize>),
    /// The total before each number, and after the last.
    RunningTotals,
    /// The lists one after another.
    Join,
}

/// A list of numbers for each row, with the way to compute it.
#[derive(Clone)]
pub(crate) struct Formula<'a> {
    source: Rc<Source<'a>>,
    len: usize,
}

enum Source<'a> {
    Sum(Arc<Sum<'a>>),
    Operation(Operation, Vec<Formula<'a>>),
}

/// A formula's operations in an order in which they can be done. The last gives the result.
#[derive(Default)]
pub(crate) struct Program<'a> {
    pub sums: Vec<Arc<Sum<'a>>>,
    pub steps: Vec<Step>,
}

#[derive(Serialize)]
pub(crate) struct Step {
    operation: Operation,
    /// The indices of earlier steps.
    operands: Vec<usize>,
    len: usize,
}

impl<'a> Formula<'a> {
    /// The total over the trees of `len` numbers in each leaf.
    pub fn of_leaves(
        trees: &'a [Tree],
        leaf_weight: LeafWeight,
        len: usize,
        of_leaf: impl Fn(usize, usize, &mut [f64]) -> Result<()> + Send + Sync + 'a,
    ) -> Self {
        Self::of_sum(Sum { len, trees, leaf_weight, of_leaf: Box::new(of_leaf), lines: Vec::new() })
    }

    /// The total over the trees of the number in each leaf's node.
    pub fn of_leaf_values(trees: &'a [Tree], leaf_weight: LeafWeight) -> Self {
        Self::of_leaves(trees, leaf_weight, 1, |tree, node, value| {
            value[0] = trees[tree].nodes[node].value;
            Ok(())
        })
    }

    pub fn of_lines(lines: Vec<Line>) -> Self {
        let of_leaf = Box::new(|_, _, _: &mut [f64]| Ok(()));
        Self::of_sum(Sum { len: 1, trees: &[], leaf_weight: |_| None, of_leaf, lines })
    }

    /// There must be at least one part.
    pub fn join(parts: Vec<Self>) -> Self {
        Self::new(parts.iter().map(|part| part.len).sum(), Operation::Join, parts)
    }

    pub fn total(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().reduce(Add::add).unwrap_or_else(|| Self::of_lines(Vec::new()))
    }

    pub fn take(&self, places: impl IntoIterator<Item = usize>) -> Self {
        let places = Vec::from_iter(places);
        Self::new(places.len(), Operation::Take(places), vec![self.clone()])
    }

    pub fn running_totals(self) -> Self {
        Self::new(self.len + 1, Operation::RunningTotals, vec![self])
    }

    pub fn exp(self) -> Self {
        Self::new(self.len, Operation::Exp, vec![self])
    }

    pub fn log(self) -> Self {
        Self::new(self.len, Operation::Log, vec![self])
    }

    pub fn at_least(self, least: f64) -> Self {
        self.pair(Operation::Max, least.into())
    }

    pub fn at_most(self, most: f64) -> Self {
        self.pair(Operation::Min, most.into())
    }

    /// One minus each number.
    pub fn complement(self) -> Self {
        Self::from(1.0) - self
    }

    pub fn program(&self) -> Program<'a> {
        let mut program = Program::default();
        self.append_to(&mut program, &mut HashMap::new());
        program
    }

    fn of_sum(sum: Sum<'a>) -> Self {
        Self { len: sum.len, source: Rc::new(Source::Sum(sum.into())) }
    }

    fn new(len: usize, operation: Operation, operands: Vec<Self>) -> Self {
        Self { source: Rc::new(Source::Operation(operation, operands)), len }
    }

    fn pair(self, operation: Operation, other: Self) -> Self {
        Self::new(if self.len == 1 { other.len } else { self.len }, operation, vec![self, other])
    }

    /// Returns the index of its step. `done` has those of the formulas that are there already.
    fn append_to(&self, program: &mut Program<'a>, done: &mut HashMap<usize, usize>) -> usize {
        let address = Rc::as_ptr(&self.source).addr();
        if let Some(&index) = done.get(&address) {
            return index;
        }
        let (operation, operands) = match &*self.source {
            Source::Sum(sum) => {
                program.sums.push(sum.clone());
                (Operation::Sum(program.sums.len() - 1), Vec::new())
            }
            Source::Operation(operation, operands) => {
                let indices = operands.iter().map(|operand| operand.append_to(program, done));
                (operation.clone(), indices.collect())
            }
        };
        done.insert(address, program.steps.len());
        program.steps.push(Step { operation, operands, len: self.len });
        program.steps.len() - 1
    }
}

impl From<Vec<f64>> for Formula<'_> {
    fn from(numbers: Vec<f64>) -> Self {
        Self::new(numbers.len(), Operation::Constant(numbers), Vec::new())
    }
}

impl From<f64> for Formula<'_> {
    fn from(number: f64) -> Self {
        vec![number].into()
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl<'a, Other: Into<Formula<'a>>> $name<Other> for Formula<'a> {
            type Output = Self;

            fn $method(self, other: Other) -> Self {
                self.pair(Operation::$name, other.into())
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);

impl Sum<'_> {
    /// What `keep` makes of each tree's table, which has the numbers of each leaf in turn.
    pub fn tables<T: Send>(&self, keep: impl Fn(Vec<f64>) -> Result<T> + Sync) -> Result<Vec<T>> {
        parallel::map(self.trees.iter().enumerate(), |(index, tree)| {
            job::checkpoint()?;
            let mut table = memory::matrix(tree.n_leaves(), self.len)?;
            for (node, leaf) in tree.leaves() {
                let numbers = &mut table[leaf.link as usize * self.len..][..self.len];
                (self.of_leaf)(index, node, numbers)?;
            }
            keep(table)
        })
    }
}

impl Line {
    pub fn at(&self, value: f64) -> f64 {
        if value.is_nan() { self.if_missing } else { interpolate(&self.points, value) }
    }
}

impl Program<'_> {
    /// The result for a row with these sums. `lists` is a buffer for the steps' results.
    pub fn evaluate<'b>(&self, sums: &[Vec<f64>], lists: &'b mut Vec<Vec<f64>>) -> &'b [f64] {
        lists.resize(self.steps.len(), Vec::new());
        for (index, Step { operation, operands, len }) in self.steps.iter().enumerate() {
            let (earlier, later) = lists.split_at_mut(index);
            let (list, operand) = (&mut later[0], |place: usize| &earlier[operands[place]]);
            list.clear();
            let mut pair = |combine: fn(f64, f64) -> f64| {
                let [first, second] = [operand(0), operand(1)];
                let at = |list: &[f64], place: usize| list[place.min(list.len() - 1)];
                list.extend((0..*len).map(|place| combine(at(first, place), at(second, place))));
            };
            match operation {
                Operation::Add => pair(f64::add),
                Operation::Sub => pair(f64::sub),
                Operation::Mul => pair(f64::mul),
                Operation::Div => pair(f64::div),
                Operation::Max => pair(f64::max),
                Operation::Min => pair(f64::min),
                Operation::Sum(sum) => list.extend(&sums[*sum]),
                Operation::Constant(numbers) => list.extend(numbers),
                Operation::Exp => list.extend(operand(0).iter().copied().map(libm::exp)),
                Operation::Log => list.extend(operand(0).iter().copied().map(libm::log)),
                Operation::Take(places) => list.extend(places.iter().map(|&at| operand(0)[at])),
                Operation::Join => operands.iter().for_each(|&part| list.extend(&earlier[part])),
                Operation::RunningTotals => {
                    list.push(0.0);
                    (0..len - 1).for_each(|place| list.push(list[place] + operand(0)[place]));
                }
            }
        }
        &lists[self.steps.len() - 1]
    }
}
