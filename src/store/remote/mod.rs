//! Archives in object stores and on web servers, through the crate `object_store`.
//!
//! `bucket` and `web` are the two kinds of depot. They read through `object` and write through `upload`.
//! `providers` sets the clients up, and `network` runs their requests and words their failures.

mod bucket;
mod network;
mod object;
mod providers;
mod upload;
mod web;

use std::path::Path;
use std::sync::Arc;

pub use network::is_for_want_of_ranges;
pub use web::download;

use super::volumes::Depot;
use crate::address::scheme;
use crate::{Error, Result};

pub fn depot(url: &Path) -> Result<Arc<dyn Depot>> {
    let text = url.to_str().ok_or_else(|| Error::invalid("a URL must be UTF-8"))?;
    Ok(match scheme(url) {
        Some("s3") => Arc::new(bucket::Bucket::new(providers::Provider::S3, text)?),
        Some("gs") => Arc::new(bucket::Bucket::new(providers::Provider::Google, text)?),
        Some("az") => Arc::new(bucket::Bucket::new(providers::Provider::Azure, text)?),
        _ => Arc::new(web::Site::new(text)?),
    })
}
