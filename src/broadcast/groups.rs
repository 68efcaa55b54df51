//! Sorting subscribers by the topics that they follow.
//!
//! All who follow the same set of topics form a group, with a backlog and streams of its own. So a
//! subscriber reads one stream however many topics it follows, which keeps their order.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use super::{
    Form,
    backlog::Cursor,
    message::Subscription,
    publisher::{Common, Publisher},
};

pub(super) type Topics = BTreeSet<Arc<str>>;

/// Tells groups apart, and orders them by age.
type GroupId = u64;

pub(super) struct Group {
    id: GroupId,
    pub(super) topics: Arc<Topics>,
    pub(super) publisher: Arc<Publisher>,
}

/// The groups that have a subscriber, and the one without topics, in which each subscriber starts.
#[derive(Default)]
pub(super) struct Groups {
    all: BTreeMap<GroupId, Arc<Group>>,
    by_topics: HashMap<Arc<Topics>, Arc<Group>>,
    by_topic: HashMap<Arc<str>, BTreeMap<GroupId, Arc<Group>>>,
    next_id: GroupId,
    subscribers: usize,
    pub(super) is_closed: bool,
}

impl Groups {
    pub(super) fn new(common: &Arc<Common>) -> Self {
        let mut groups = Self::default();
        groups.add(Topics::new(), common);
        groups
    }

    pub(super) fn subscribers(&self) -> usize {
        self.subscribers
    }

    /// The groups that follow `topic`, or with `None` all of them.
    pub(super) fn following(&self, topic: Option<&str>) -> impl Iterator<Item = &Arc<Group>> {
        let groups = topic.map_or(Some(&self.all), |topic| self.by_topic.get(topic));
        groups.into_iter().flat_map(BTreeMap::values)
    }

    pub(super) fn join(
        &mut self,
        topics: Topics,
        form: Form,
        common: &Arc<Common>,
    ) -> (Arc<Group>, Cursor) {
        let known = self.by_topics.get(&topics).cloned();
        let group = known.unwrap_or_else(|| self.add(topics, common));
        self.subscribers += 1;
        let mut backlog = group.publisher.channel.lock();
        backlog.is_closed = self.is_closed;
        let cursor = backlog.join(form, Arc::new(Subscription));
        drop(backlog);
        (group, cursor)
    }

    /// Stops sending to `cursor`, which has joined `group`. It can still take what was sent before.
    pub(super) fn detach(&mut self, group: &Group, cursor: &mut Cursor) {
        self.subscribers -= 1;
        let mut backlog = group.publisher.channel.lock();
        backlog.detach(cursor);
        if backlog.counts.len() > 0 || group.topics.is_empty() {
            return;
        }
        self.all.remove(&group.id);
        self.by_topics.remove(&group.topics);
        for topic in group.topics.iter() {
            let Some(followers) = self.by_topic.get_mut(topic) else { continue };
            followers.remove(&group.id);
            if followers.is_empty() {
                self.by_topic.remove(topic);
            }
        }
    }

    fn add(&mut self, topics: Topics, common: &Arc<Common>) -> Arc<Group> {
        let (id, publisher) = (self.next_id, Publisher::new(common.clone()));
        let group = Arc::new(Group { id, topics: Arc::new(topics), publisher });
        self.next_id += 1;
        self.all.insert(id, group.clone());
        self.by_topics.insert(group.topics.clone(), group.clone());
        for topic in group.topics.iter() {
            self.by_topic.entry(topic.clone()).or_default().insert(id, group.clone());
        }
        group
    }
}
