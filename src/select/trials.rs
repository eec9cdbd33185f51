//! Trials on samples, for choices that estimates cannot make.

use std::borrow::Cow;

use super::{grid, sample};
use crate::codec::{Shape, Tuning};
use crate::filter::records::{self, Layout, Predictor};
use crate::filter::{Filtered, columns};
use crate::{Codec, block};

/// What codecs are tried on: about a hundredth of a large block, in stretches long enough to learn from.
pub fn sample(data: &[u8]) -> Cow<'_, [u8]> {
    const STRETCH: usize = 6 << 10;
    sample::gather(data, (data.len() / 128 / STRETCH).clamp(2, 16), STRETCH, 24)
}

/// What `parts` would come to, by the workhorse, without what it spends on being set up.
fn size(parts: &[impl AsRef<[u8]>]) -> usize {
    let size = |part: &[u8]| match part.iter().all(|&byte| byte == part[0]) {
        true => 0,
        false => block::encode(Codec::Bwt, part, Tuning::default())
            .len()
            .saturating_sub(40)
            .min(part.len()),
    };
    parts.iter().map(|part| size(part.as_ref())).sum()
}

/// `data` under the records filter, in the way that suits it best, if any gains.
pub fn records(
    data: &[u8],
    grid::Shape { layout, predictor, .. }: &grid::Shape,
) -> Option<Filtered> {
    let stride = layout.stride();
    // A predictor that looks above needs those rows in the sample; they are left out of the count.
    let reach =
        predictor.0.iter().map(|term| term.distance.div_ceil(layout.fields)).max().unwrap_or(0)
            * stride;
    let len = (data.len() / 128 / 8).clamp(2 << 10, 16 << 10) + reach;
    let stretches: Vec<&[u8]> = sample::spread(&data[layout.skip..], 8, len, stride).collect();
    let trial = |(layout, predictor): &(Layout, &Predictor)| {
        let mut planes = vec![Vec::<u8>::new(); layout.stride()];
        for stretch in &stretches {
            let parts = records::encode(stretch, &Layout { skip: 0, ..*layout }, predictor).parts;
            let lead = reach.min(stretch.len() / 2) / layout.stride();
            planes.iter_mut().zip(parts).for_each(|(plane, part)| plane.extend(&part[lead..]));
        }
        size(&planes)
    };
    let (one_plane, none) = (Layout { width: 1, fields: 1, ..*layout }, &Predictor::default());
    let mut ways = vec![(*layout, predictor)];
    ways.extend((stride > 1).then_some((*layout, none)));
    ways.extend((matches!(stride, 2..=4) && layout.width == 1).then_some((one_plane, predictor)));
    let (least, (layout, predictor)) =
        ways.iter().map(|way| (trial(way), way)).min_by_key(|(size, _)| *size)?;
    // Plain data gains more from a whole block than a sample shows, and has `mix` to turn to.
    (least * 100 < trial(&(one_plane, none)) * 92).then(|| records::encode(data, layout, predictor))
}

/// `data` by columns, if that gains.
pub fn columns(data: &[u8], delimiter: u8, count: usize) -> Option<Filtered> {
    let sample = sample::gather(data, 1, (data.len() / 128).clamp(32 << 10, 128 << 10), 1);
    let (by_column, by_row) =
        (size(&columns::encode(&sample, delimiter, count).parts), size(&[&sample]));
    // Rows gain more from a whole block than a sample shows, as their combinations come round again.
    (by_column * 100 < by_row * 85).then(|| columns::encode(data, delimiter, count))
}

/// The model under which `cm` does better on a table: that of its columns, or for fields that are
/// mostly words, that of text.
pub fn table_model(data: &[u8], table: Shape) -> Shape {
    let sample = sample::gather(data, 1, (data.len() / 16).clamp(32 << 10, 128 << 10), 1);
    let size =
        |shape| block::encode(Codec::Cm, &sample, Tuning { shape, ..Tuning::default() }).len();
    // How columns go together takes longer to learn than a sample is.
    if size(Shape::Text) * 100 < size(table) * 95 { Shape::Text } else { table }
}
