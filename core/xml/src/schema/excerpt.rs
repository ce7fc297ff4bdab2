//! A copy of a document without its repetitions, so that a [search](super::search) can afford many
//! turns.

use std::collections::{BTreeMap, HashSet};

use uppsala::{Document as Tree, NodeId, NodeKind};

use super::twins;
use crate::Element;

/// What a node counts for in an excerpt's size, beside its text.
const NODE_BYTES: usize = 8;

pub(super) struct Excerpt<'d> {
    pub(super) tree: Tree<'static>,
    /// Each element of the tree in order, with the one that it stands for.
    twins: Vec<(NodeId, Element<'d>)>,
}

impl<'d> Excerpt<'d> {
    /// `tree` is a copy of all of `root`.
    pub(super) fn whole(tree: Tree<'static>, root: Element<'d>) -> Self {
        let twins = twins(&tree, root).collect();
        Self { tree, twins }
    }

    /// The nodes that stand for these elements.
    pub(super) fn nodes_of(&self, elements: &[Element<'_>]) -> Vec<NodeId> {
        let wanted: HashSet<_> = elements.iter().map(|it| it.id()).collect();
        let found = self
            .twins
            .iter()
            .filter(|(_, it)| wanted.contains(&it.id()));
        found.map(|&(node, _)| node).collect()
    }

    /// About its length as text.
    pub(super) fn size(&self) -> usize {
        let text = |node| match self.tree.node_kind(node) {
            Some(NodeKind::Element(it)) => {
                let values = it
                    .attributes
                    .iter()
                    .map(|it| (&it.name.local_name, &it.value));
                let declarations = it.namespace_declarations.iter().map(|(a, b)| (a, b));
                let pairs = values.chain(declarations).map(|(a, b)| a.len() + b.len());
                it.name.local_name.len() + pairs.sum::<usize>()
            }
            Some(NodeKind::Text(it) | NodeKind::CData(it) | NodeKind::Comment(it)) => it.len(),
            Some(NodeKind::ProcessingInstruction(it)) => {
                it.target.len() + it.data.as_ref().map_or(0, |it| it.len())
            }
            _ => 0,
        };
        let nodes = self.tree.descendants(self.tree.root()).into_iter();
        nodes.map(|node| NODE_BYTES + text(node)).sum()
    }

    /// Keeps these elements, and the first `spared` children of any element. The result may be
    /// invalid, since a schema can count repetitions. Gives `None` if no element can go.
    pub(super) fn around(&self, elements: &[Element<'_>], spared: usize) -> Option<Self> {
        let mut needed = HashSet::new();
        for node in self.nodes_of(elements) {
            let way_up = std::iter::successors(Some(node), |&it| self.tree.parent(it));
            way_up.take_while(|&it| needed.insert(it)).for_each(drop);
        }
        let mut cut = self.tree.clone();
        for &(parent, _) in &self.twins {
            let unneeded = self.repetitions(parent, &needed, spared);
            unneeded.into_iter().for_each(|node| cut.detach(node));
        }
        let kept: HashSet<_> = cut.descendants(cut.root()).into_iter().collect();
        let originals = self.twins.iter().filter(|(node, _)| kept.contains(node));

        // A tree holds on to what is detached from it.
        let mut tree = Tree::new();
        let root = tree.import_subtree(&cut, cut.document_element()?)?;
        tree.append_child(tree.root(), root);
        let twins: Vec<_> = super::elements(&tree)
            .into_iter()
            .zip(originals.map(|it| it.1))
            .collect();
        (twins.len() < self.twins.len()).then_some(Self { tree, twins })
    }

    /// Each run of children that leads from one name back to it, and any text between children.
    fn repetitions(&self, parent: NodeId, needed: &HashSet<NodeId>, spared: usize) -> Vec<NodeId> {
        let children = self.tree.children_iter(parent);
        let (elements, mut unneeded): (Vec<_>, Vec<_>) =
            children.partition(|&it| self.tree.element(it).is_some());
        if elements.is_empty() {
            return Vec::new();
        }
        let name = |node| {
            let name = self.tree.element(node).map(|it| &it.name);
            name.map(|it| (it.namespace_uri.as_deref(), &*it.local_name))
        };
        let (mut run, mut places) = (Vec::new(), BTreeMap::new());
        for child in elements.into_iter().skip(spared) {
            if needed.contains(&child) {
                run.clear();
                places.clear();
            } else if let Some(&place) = places.get(&name(child)) {
                for between in run.drain(place + 1..) {
                    places.remove(&name(between));
                    unneeded.push(between);
                }
                unneeded.push(child);
                continue;
            }
            places.insert(name(child), run.len());
            run.push(child);
        }
        unneeded
    }
}
