//! The blend's curves. Out of bag, each row also gets the other parts that did not see it.

use super::BlendedForest;
use super::mix::{Risks, survival};
use crate::curves::{Curve, Curves, Finish, LeafCurves, Probe, Reading, Shuffling};
use crate::error::Result;
use crate::events::{Cause, TimeGrid};
use crate::forest::{Average, Formula, Importance, Jackknife, Pass, StandardError};
use crate::models::proportional::{Mixture, WHOLE, combined_error, jackknife_variance};
use crate::tree::Tree;

impl BlendedForest {
    /// The plain mean of its parts, which has their importances, their mean risk and their disagreements.
    fn mixture(&self) -> Mixture<'_> {
        Mixture::new(self.forest.curves(), self.forest_weight(), self.details.hazards.as_ref())
    }

    pub(super) fn risks_of_parts(&self, pass: &Pass) -> Result<Vec<Risks>> {
        let log_hazards = self.details.hazards.log_hazards(pass)?;
        let both = self.forest.curves().risks(pass, Cause::Any)?.into_iter().zip(log_hazards);
        Ok(both.map(|(forest, cox)| Risks { forest, cox }).collect())
    }

    /// A function from a row, a number of training times and the forest's curve after that many, to
    /// the blend's curve.
    fn blender<'a>(
        &'a self,
        pass: &'a Pass,
        curve: Curve<'a>,
    ) -> Result<impl Fn(usize, u32, f64) -> f64 + Sync + 'a> {
        let risks = self.risks_of_parts(pass)?.into_iter();
        let factors: Vec<_> = risks.map(|risks| self.details.mix.factors(risks)).collect();
        Ok(move |row: usize, end: u32, forest: f64| {
            let (factors, hazards) = (factors[row], &self.details.hazards);
            let baseline =
                hazards.baseline(hazards.fit_for(pass.training_row(row)), curve.ranks(row, end));
            match curve {
                Curve::CumulativeHazard(_) => factors[0] * forest + factors[1] * baseline,
                _ => survival(factors, forest, baseline),
            }
        })
    }

    /// The standard errors that the forest alone gives the blend's survival, to first order.
    fn forest_errors(
        &self,
        spared: Reading,
        forest: &[f64],
        jackknife: &Jackknife,
    ) -> Result<Vec<StandardError>> {
        let (Reading { pass, grid, .. }, curves) = (spared, self.forest.curves());
        let (mix, risks, n_times) =
            (self.details.mix, self.risks_of_parts(pass)?, grid.times.len());
        let (terms, leaf_risks) = (curves.terms(spared)?, curves.risks_of_leaves(pass, Cause::Any));
        jackknife.standard_errors(pass, n_times, &|row, nodes, emit| {
            let mut times = 0..n_times;
            terms(row, nodes, &mut |term| {
                let time = times.next().unwrap_or(0);
                let baseline = self.details.hazards.baseline(WHOLE, 0..grid.end(time));
                let [by_survival, by_risk] =
                    mix.slopes(risks[row], forest[row * n_times + time], baseline);
                emit(&|tree| by_survival * term(tree) + by_risk * leaf_risks.at(tree, nodes[tree]))
            })
        })
    }

    /// The variances that the other parts alone give it, by the jackknife that leaves out each fold.
    fn other_variances(&self, pass: &Pass, grid: &TimeGrid, forest: &[f64]) -> Result<Vec<f64>> {
        let (hazards, mix, n_times) = (&self.details.hazards, self.details.mix, grid.times.len());
        let (risks, by_fold) =
            (self.forest.curves().risks(pass, Cause::Any)?, hazards.without_each_fold(pass)?);
        let variance = |(cell, &forest): (usize, &f64)| {
            let (row, end) = (cell / n_times, grid.end(cell % n_times));
            jackknife_variance(|fold| {
                let factors = mix.factors(Risks { forest: risks[row], cox: by_fold[fold][row] });
                survival(factors, forest, hazards.baseline(fold, 0..end))
            })
        };
        Ok(forest.iter().enumerate().map(variance).collect())
    }
}

impl Curves for &BlendedForest {
    fn forest(&self) -> LeafCurves<'_> {
        self.forest.curves()
    }

    fn map(&self, reading: Reading, n_values: usize, finish: &Finish) -> Result<Vec<f64>> {
        let (blend, grid) = (self.blender(reading.pass, reading.curve)?, reading.grid);
        self.forest.curves().map(reading, n_values, &|row, forest, values| {
            let at = |(time, &forest): (usize, &f64)| blend(row, grid.end(time), forest);
            finish(row, &Vec::from_iter(forest.iter().enumerate().map(at)), values);
        })
    }

    fn first_times(&self, pass: &Pass, curve: Curve, is_above: &Probe) -> Result<Vec<f64>> {
        let blend = self.blender(pass, curve)?;
        let is_above = |row, end, forest| is_above(row, end, blend(row, end, forest));
        self.forest.curves().first_times(pass, curve, &is_above)
    }

    fn risks(&self, pass: &Pass, _: Cause) -> Result<Vec<f64>> {
        let risks = self.risks_of_parts(pass)?;
        Ok(risks.into_iter().map(|risks| self.details.mix.risk(risks)).collect())
    }

    fn folds(&self, _: Cause) -> Option<&[u8]> {
        Some(&self.details.hazards.folds)
    }

    fn relative_hazards(&self, pass: &Pass, cause: Cause) -> Result<Vec<f64>> {
        let (curves, risks) = (self.forest.curves(), self.risks_of_parts(pass)?);
        let mut ratios = curves.relative_hazards(pass, cause)?;
        let Some(baseline) = curves.leaves.baseline else { return Ok(ratios) };
        let scale = self.details.hazards.scale_of_baseline(baseline.hazards(0));
        for (ratio, risks) in ratios.iter_mut().zip(risks) {
            let [of_forest, of_baseline] = self.details.mix.factors(risks);
            *ratio = of_forest * *ratio + of_baseline * scale;
        }
        Ok(ratios)
    }

    fn standard_errors(
        &self,
        spared: Reading,
        jackknife: &Jackknife,
    ) -> Result<Vec<StandardError>> {
        let forest = self.forest.curves().at(spared)?;
        let errors = self.forest_errors(spared, &forest, jackknife)?;
        let both = errors.iter().zip(self.other_variances(spared.pass, spared.grid, &forest)?);
        Ok(both.map(|(error, variance)| combined_error(error.value, variance)).collect())
    }

    fn squared_biases(&self, spared: Reading) -> Result<Option<Vec<f64>>> {
        self.mixture().squared_biases(spared)
    }

    fn formulas<'a>(
        &'a self,
        trees: &'a [Tree],
        _: &[Cause],
        grid: &'a TimeGrid,
    ) -> Result<Vec<Formula<'a>>> {
        let (curves, hazards) = (self.forest.curves(), &self.details.hazards);
        let survival = Formula::join(curves.spared_formulas(trees, &[Cause::Any], grid)?);
        let risk = Formula::of_leaf_values(trees, curves.leaves.leaf_weight()) / trees.len() as f64;
        let (cox, baseline) = (hazards.formula(), hazards.baselines_at(grid));
        Ok(vec![self.details.mix.formula(survival, risk, cox, baseline)])
    }

    fn average(&self, spared: Reading) -> Option<Average> {
        self.mixture().average(spared)
    }

    /// The survival is ordered as this power of it is. The stretch hardly changes that order.
    fn shares_of_forest(&self, spared: Reading) -> Result<Option<Vec<[f64; 2]>>> {
        let Reading { pass, grid, .. } = spared;
        let (hazards, weight) = (&self.details.hazards, self.forest_weight());
        if weight == 0.0 {
            return Ok(None);
        }
        let of_row = |(row, log): (usize, f64)| {
            let baseline =
                hazards.baseline(hazards.fit_for(pass.training_row(row)), 0..grid.end(0));
            [0.0, libm::exp(-libm::exp(log) * baseline * (1.0 - weight) / weight)]
        };
        Ok(Some(hazards.log_hazards(pass)?.into_iter().enumerate().map(of_row).collect()))
    }

    fn importance(&self, shuffling: &Shuffling) -> Result<Importance> {
        self.mixture().importance(shuffling)
    }
}
