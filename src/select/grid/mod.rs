//! Finding the shape of numeric data: the length of a record, the words in it, the length of a row,
//! and the weights that predict a word from its neighbours.

mod fit;
mod search;
mod stride;
mod words;

pub use search::{Grid, NO_ROW, guess_picture};
pub use stride::find_stride;
