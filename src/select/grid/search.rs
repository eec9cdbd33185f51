//! The search for the layout and predictor that suit some records, and the trial of their filter.

use super::fit::fit;
use super::stride::find_stride;
use super::words::Words;
use crate::codec::layout::{self, Number, Picture, Sample};
use crate::codec::{Shape, sample};
use crate::filter::Filtered;
use crate::filter::records::{self, Layout, Predictor, Term, WEIGHT_BITS};
use crate::select::region::Region;
use crate::select::trial;

/// Where there are no rows, a model looks this many records back in place of above.
pub const NO_ROW: usize = 2;

/// The bytes that a word may have.
const WIDTHS: [usize; 5] = [1, 2, 3, 4, 8];
/// How far back along one line a prediction looks.
const LINE_TERMS: usize = 8;
/// Predictors look two pixels ahead in the row above, which must not be the pixel itself.
const MIN_ROW: usize = 3;
/// The places at which rows are looked for. More are worth their time where there are sure to be rows.
const PROBES: usize = 64;
const PROBES_IN_PICTURE: usize = 256;
/// A pixel has at most this many channels.
const MAX_CHANNELS: usize = 4;
/// Each term costs time, so a predictor of several must be better by this factor.
const PRICE_OF_TERMS: f64 = 1.01;

/// What was found out about some records.
pub struct Grid {
    layout: Layout,
    /// The length of a row in words.
    row: Option<usize>,
    predictor: Predictor,
}

/// One way to run the records filter.
#[derive(Clone, Copy)]
struct Variant<'a> {
    layout: Layout,
    predictor: &'a Predictor,
}

impl Grid {
    /// For records of `stride` bytes.
    pub fn of_records(data: &[u8], stride: usize) -> Grid {
        let words = likeliest_words(data, stride);
        Grid::fitted(&words, words.find_row(PROBES))
    }

    /// For an image whose pixels have `stride` bytes, and whose rows have `row` pixels.
    pub fn of_image(data: &[u8], stride: usize, row: usize) -> Grid {
        let width = if stride > MAX_CHANNELS { 2 } else { 1 };
        let layout = Layout { skip: 0, width, fields: stride / width, big_endian: true };
        let row = if row >= MIN_ROW { Some(row * layout.fields) } else { None };
        Grid::fitted(&Words::new(data, layout), row)
    }

    pub fn of_picture(data: &[u8], picture: Picture) -> Grid {
        let Sample { bytes, big_endian, .. } = picture.sample;
        let layout =
            Layout { skip: 0, width: bytes.into(), fields: picture.channels.into(), big_endian };
        let width = picture.width as usize;
        let row = if width >= MIN_ROW { Some(width * layout.fields) } else { None };
        Grid::fitted(&Words::new(data, layout), row)
    }

    /// `data`, for which this was found, as a picture, if rows were found in it.
    pub fn guessed_region(&self, data: &[u8]) -> Option<Region> {
        let pixels = Words::new(data, pixel_layout(&Words::new(data, self.layout)));
        as_picture(data, self.layout, columns(&pixels, self.row? / self.layout.fields))
    }

    /// The same, if its rows are known.
    pub fn region(&self, data: &[u8]) -> Option<Region> {
        as_picture(data, self.layout, self.row? / self.layout.fields)
    }

    fn fitted(words: &Words, row: Option<usize>) -> Grid {
        let layout = words.layout;
        let line: Vec<usize> = (1..=LINE_TERMS).map(|back| back * layout.fields).collect();

        let mut predictors = vec![delta(&layout), fit(words, &line)];
        if let Some(row) = row
            && layout.fields <= MAX_CHANNELS
        {
            predictors.extend(predictors_from_above(words, row));
        }

        let predictor = cheapest(predictors, |predictor| {
            let price = if predictor.0.len() > 1 { PRICE_OF_TERMS } else { 1.0 };
            words.cost(predictor) * price
        });
        Grid { layout, row, predictor }
    }

    /// The model for the data when it is split into so many planes: 1, or one for each byte of a record.
    pub fn shape(&self, planes: usize) -> Shape {
        let stride = self.layout.stride() / planes;
        let records_in_row = self.row.map_or(NO_ROW, |row| row / self.layout.fields);
        Shape::Records { stride, row: records_in_row * stride }
    }

    /// `data` under the records filter, in the variant that suits it best, if any gains.
    pub fn filter(&self, data: &[u8]) -> Option<Filtered> {
        /// Plain data gains more from a whole block than a sample shows, and has `mix` to turn to.
        const MAX_PERCENT: usize = 92;

        let layout = self.layout;
        let one_plane = Layout { width: 1, fields: 1, ..layout };
        let no_predictor = Predictor::default();

        let mut variants = vec![Variant { layout, predictor: &self.predictor }];
        if layout.stride() > 1 {
            variants.push(Variant { layout, predictor: &no_predictor });
        }
        // The errors in the channels of one pixel are alike, so they may be better left together.
        if layout.width == 1 && (2..=MAX_CHANNELS).contains(&layout.fields) {
            variants.push(Variant { layout: one_plane, predictor: &self.predictor });
        }

        let tried = variants.into_iter().map(|variant| (self.try_variant(data, variant), variant));
        let (least, best) = tried.min_by_key(|&(size, _)| size)?;
        let plain = self.try_variant(data, Variant { layout: one_plane, predictor: &no_predictor });
        if !trial::is_below(least, MAX_PERCENT, plain) {
            return None;
        }
        Some(records::encode(data, &best.layout, best.predictor))
    }

    /// The size that a sample of `data` comes to.
    fn try_variant(&self, data: &[u8], variant: Variant) -> usize {
        const STRETCHES: usize = 8;
        const MIN_STRETCH: usize = 2 << 10;
        const MAX_STRETCH: usize = 16 << 10;

        // A predictor that looks above needs those rows in the sample; they are left out of the count.
        let stride = self.layout.stride();
        let farthest = self.predictor.0.iter().map(|term| term.distance).max().unwrap_or(0);
        let reach = farthest.div_ceil(self.layout.fields) * stride;
        let counted = (data.len() / trial::ONE_IN / STRETCHES).clamp(MIN_STRETCH, MAX_STRETCH);

        let layout = Layout { skip: 0, ..variant.layout };
        let mut planes = vec![Vec::<u8>::new(); layout.stride()];
        for stretch in sample::spread(&data[self.layout.skip..], STRETCHES, reach + counted, stride)
        {
            let parts = records::encode(stretch, &layout, variant.predictor).parts;
            let left_out = reach.min(stretch.len() / 2) / layout.stride();
            for (plane, part) in planes.iter_mut().zip(parts) {
                plane.extend(&part[left_out..]);
            }
        }
        trial::packed_size(&planes)
    }
}

/// The picture that `data` seems to be, with no header to tell.
pub fn guess_picture(data: &[u8]) -> Option<Region> {
    /// Less has too few rows to show them.
    const MIN_SIZE: usize = 4 << 10;

    if data.len() < MIN_SIZE {
        return None;
    }
    let words = likeliest_words(data, find_stride(data)?);
    let found = words.find_row(PROBES_IN_PICTURE)? / words.layout.fields;
    as_picture(data, words.layout, columns(&Words::new(data, pixel_layout(&words)), found))
}

/// The pixels in a row of `pixels`. What was `found` may be several rows, and an edge that slants
/// makes it a pixel or two off.
fn columns(pixels: &Words, found: usize) -> usize {
    const MAX_ROWS_FOUND: usize = 8;

    let mut rivals = vec![found, found - 1, found + 1, found - 2, found + 2];
    let row_counts = (2..=MAX_ROWS_FOUND).filter(|&rows| found.is_multiple_of(rows));
    rivals.extend(row_counts.map(|rows| found / rows));

    let left = pixels.layout.fields;
    cheapest(rivals, |&columns| pixels.cost(&plane(left, columns * left)))
}

/// A pixel of three or four colours may pass for one wide integer, which is far rarer.
fn pixel_layout(words: &Words) -> Layout {
    let layout = words.layout;
    if layout.fields == 1 && matches!(layout.width, 3 | 4) && !words.are_floats() {
        Layout { skip: 0, width: 1, fields: layout.width, big_endian: false }
    } else {
        layout
    }
}

/// `data`, whose records have `layout`, as a picture with so many of them in a row.
fn as_picture(data: &[u8], layout: Layout, columns: usize) -> Option<Region> {
    let words = Words::new(data, layout);
    let Layout { skip, width, fields, big_endian } = pixel_layout(&words);
    if fields > MAX_CHANNELS {
        return None;
    }

    let number = match width {
        1 | 2 => Number::Unsigned,
        _ if words.are_floats() => Number::Float,
        _ => Number::Signed,
    };
    let picture = Picture {
        sample: Sample { number, bytes: width as u8, big_endian },
        channels: fields as u8,
        width: columns.try_into().ok()?,
        row_bytes: (columns * layout.stride()).try_into().ok()?,
        slice_rows: 0,
    };
    Some(Region::new(skip as u64..data.len() as u64, layout::Layout::Picture(picture)))
}

fn likeliest_words(data: &[u8], stride: usize) -> Words<'_> {
    let cost = |layout: &Layout| Words::new(data, *layout).cost(&delta(layout));
    Words::new(data, cheapest(layouts(stride), cost))
}

/// Every way to read records of `stride` bytes as words.
fn layouts(stride: usize) -> Vec<Layout> {
    let mut layouts = Vec::new();
    for width in WIDTHS.into_iter().filter(|&width| stride.is_multiple_of(width)) {
        for skip in 0..width {
            for big_endian in [false, true] {
                layouts.push(Layout { skip, width, fields: stride / width, big_endian });
            }
        }
    }
    layouts
}

/// Predicts a word by the same field of the record before.
fn delta(layout: &Layout) -> Predictor {
    Predictor(vec![Term { distance: layout.fields, weight: 0 }])
}

/// The plane through the words that are `left` and `above` back, and the one between them.
fn plane(left: usize, above: usize) -> Predictor {
    const ONE: i16 = 1 << WEIGHT_BITS;

    let term = |distance, weight| Term { distance, weight };
    Predictor(vec![term(left, 0), term(above, ONE), term(above + left, -ONE)])
}

/// The word above; the plane through three neighbours; and weights fitted to the ten nearest.
fn predictors_from_above(words: &Words, above: usize) -> [Predictor; 3] {
    let left = words.layout.fields;
    let term = |distance, weight| Term { distance, weight };
    let nearest = [
        left,
        above,
        above + left,
        above - left,
        2 * left,
        2 * above,
        above + 2 * left,
        2 * above + left,
        2 * above - left,
        above - 2 * left,
    ];
    [Predictor(vec![term(above, 0)]), plane(left, above), fit(words, &nearest)]
}

/// The first of the cheapest `options`, of which there is at least one.
fn cheapest<T>(options: Vec<T>, cost: impl Fn(&T) -> f64) -> T {
    let priced = options.into_iter().map(|option| (cost(&option), option));
    let (_, option) = priced.min_by(|(a, _), (b, _)| a.total_cmp(b)).expect("there is an option");
    option
}
