//! Hard links. One is made only to a file that this job has written. Where that was not written, the
//! first link stands in for it, and where the file system cannot link, each becomes a copy, with
//! a warning.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::path::PathBuf;

use super::files::Files;
use super::tree::{Cleared, Tree};
use crate::flow::Item;
use crate::metadata::EntryKind;
use crate::os::Cursor;
use crate::{Result, Severity};

#[derive(Default)]
pub struct Links {
    /// For targets that could not be linked to, the name of a link that was written as a file.
    stand_ins: HashMap<Vec<u8>, Vec<u8>>,
    /// By name, the links that the system has refused to make.
    refused: BTreeMap<Vec<u8>, Refusal>,
    /// Links that could be neither made nor written, since they came without content.
    pub unlinked: Vec<Item>,
    /// Whether the files that are there count as this job's, which is one share of a larger one.
    pub to_any_file: bool,
}

struct Refusal {
    path: PathBuf,
    error: io::Error,
}

impl Links {
    pub fn make(&mut self, links: Vec<Cleared>, files: &Files) -> Result<()> {
        let mut firsts = Vec::new();
        let mut others = Vec::new();
        let mut stand_ins = HashMap::new();
        for link in self.link_all(links, files.tree) {
            let item = link.item;
            if !item.has_content() {
                self.unlinked.push(item.clone());
            } else if stand_ins.contains_key(&item.target) {
                others.push(link);
            } else {
                stand_ins.insert(item.target.clone(), item.name.clone());
                firsts.push(link);
            }
        }

        files.write(&firsts)?;
        self.stand_ins.extend(stand_ins);
        files.write(&self.link_all(others, files.tree))?;
        self.report_copies(files.tree);
        Ok(())
    }

    /// Returns those that could not be linked.
    fn link_all<'a>(&mut self, links: Vec<Cleared<'a>>, tree: &Tree) -> Vec<Cleared<'a>> {
        let mut cursors = [tree.cursor(), tree.cursor()];
        let mut rest = Vec::new();
        for link in links {
            let item = link.item;
            match self.try_link(link, tree, &mut cursors) {
                Ok(true) => {
                    self.refused.remove(&item.name);
                    tree.succeed(item, 0, Ok(()));
                }
                Ok(false) => rest.push(link),
                Err(error) => {
                    let path = item.path().to_owned();
                    self.refused.insert(item.name.clone(), Refusal { path, error });
                    rest.push(link);
                }
            }
        }
        rest
    }

    /// Returns whether there was a file to link to.
    fn try_link(&self, link: Cleared, tree: &Tree, cursors: &mut [Cursor; 2]) -> io::Result<bool> {
        let [target_cursor, cursor] = cursors;
        let item = link.item;
        let target = self.stand_ins.get(&item.target).unwrap_or(&item.target);
        if !self.to_any_file && !tree.has_written(target) {
            return Ok(false);
        }
        let target = target_cursor.find(target)?;

        // An archive may name any entry at all, so it must be like the link's own content.
        if item.has_content() {
            let stat = target.stat()?;
            if stat.kind != Some(EntryKind::File) || Some(stat.size) != item.size {
                return Ok(false);
            }
        }

        tree.create(cursor, link, |place| place.link_to(&target))?;
        Ok(true)
    }

    /// Those that could not be copied either have been reported already.
    fn report_copies(&mut self, tree: &Tree) {
        for (name, Refusal { path, error }) in std::mem::take(&mut self.refused) {
            if tree.has_written(&name) {
                let message = format!("extracted as a copy, and not as a hard link: {error}");
                tree.reporter.notice(Severity::Warning, &path, message);
            }
        }
    }
}
