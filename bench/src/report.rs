//! Figures, as Markdown tables.

use std::fmt;

use crate::cloud::Calls;

/// Several measurements of one thing. It is shown as their median and their range.
pub(crate) struct Sample(Vec<f64>);

impl Sample {
    pub(crate) fn of<T>(runs: &[T], figure: impl Fn(&T) -> f64) -> Self {
        let mut figures: Vec<_> = runs.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        Self(figures)
    }

    pub(crate) fn percentile(&self, percent: usize) -> f64 {
        self.0[(self.0.len() - 1) * percent / 100]
    }

    pub(crate) fn median(&self) -> f64 {
        self.percentile(50)
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [least, median, most] = [0, 50, 100].map(|percent| self.percentile(percent));
        let places = [100.0, 2.0].iter().filter(|limit| median < **limit).count();
        write!(f, "{median:.places$} ({least:.places$}–{most:.places$})")
    }
}

pub(crate) fn heading(columns: &[&str]) {
    println!(
        "\n| {} |\n|{}",
        columns.join(" | "),
        "---|".repeat(columns.len())
    );
}

pub(crate) fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "MISSED" }
}

pub(crate) fn list(calls: &Calls) -> String {
    let counts: Vec<_> = calls
        .iter()
        .map(|(action, count)| format!("{count} {action}"))
        .collect();
    counts.join(", ")
}
