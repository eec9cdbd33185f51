//! The last step of fitting weights by least squares.

/// Solves linear equations, each given as its factors and then its right side, by elimination.
pub fn solve(mut equations: Vec<Vec<f64>>) -> Vec<f64> {
    /// A little extra on the diagonal keeps a term that says nothing at weight 0.
    const RIDGE_FACTOR: f64 = 1.000_001;
    const RIDGE: f64 = 1e-6;

    let unknowns = equations.len();
    for at in 0..unknowns {
        let pivot = equations[at][at] * RIDGE_FACTOR + RIDGE;
        let scaled: Vec<f64> = equations[at].iter().map(|x| x / pivot).collect();

        for equation in &mut equations {
            let factor = equation[at];
            for (x, y) in equation.iter_mut().zip(&scaled) {
                *x -= factor * y;
            }
        }
        equations[at] = scaled;
    }
    equations.iter().map(|equation| equation[unknowns]).collect()
}
