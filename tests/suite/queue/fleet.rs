//! Replicas that share models through a store's notes.

use std::collections::HashSet;

use tightwire::ModelId;

use super::*;

type Shape = fn(u64, usize) -> Vec<Vec<u8>>;

const SAMPLES: usize = 300;

fn replicas(store: &(impl ModelStore + Clone), count: usize, training: Training) -> Vec<Producer> {
    let builder = || Producer::builder(Config::default());
    let training = training.messages(SAMPLES);
    (0..count).map(|_| builder().self_training(store.clone(), training).build().unwrap()).collect()
}

fn models_of(fleet: &[Producer]) -> HashSet<Option<ModelId>> {
    fleet.iter().map(|producer| producer.model("").map(|model| model.id())).collect()
}

fn suits(producer: &Producer, shape: Shape) -> bool {
    let config = producer.model("").map(|model| Config::default().model(model).unwrap());
    config
        .is_some_and(|config| Producer::new(config).pack("", &shape(999, 1)[0]).unwrap().len() < 25)
}

/// Has each producer send messages of its own until `done`.
async fn send_until(fleet: &[(&[Producer], Shape)], done: impl Fn() -> bool) {
    let send = async {
        let mut seeds = 0..;
        while !done() {
            for &(producers, shape) in fleet {
                for (producer, seed) in producers.iter().zip(&mut seeds) {
                    shape(seed, 50).iter().for_each(|message| drop(producer.pack("", message)));
                }
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    without_hanging(send).await;
}

async fn settle(fleet: &[Producer], shape: Shape) {
    let done = || models_of(fleet).len() == 1 && suits(&fleet[0], shape);
    send_until(&[(fleet, shape)], done).await;
}

/// Sends one message, and waits for a model.
async fn model_after_one_message(producer: &Producer, topic: &str, shape: Shape) -> Model {
    producer.pack(topic, &shape(77, 1)[0]).unwrap();
    let wait = async {
        loop {
            match producer.model(topic) {
                Some(model) => return model,
                None => tokio::time::sleep(Duration::from_millis(1)).await,
            }
        }
    };
    without_hanging(wait).await
}

#[tokio::test]
async fn fifty_replicas_train_once_and_their_restarts_not_at_all() {
    log::listen();
    let store = Full::default();
    let fleet = replicas(&store, 50, Training::new());
    settle(&fleet, events).await;

    let restarted = replicas(&store, 50, Training::new());
    for producer in &restarted {
        assert_eq!(Some(model_after_one_message(producer, "", events).await), fleet[0].model(""));
    }
    send_until(&[(&restarted, events)], || restarted[0].stats().messages > 3 * SAMPLES as u64)
        .await;
    assert_eq!(models_of(&restarted), models_of(&fleet));
    assert_eq!((store.0.shelf().files.len(), log::count("training a model")), (1, 1));
}

#[tokio::test]
async fn a_fleet_in_a_folder_follows_a_change_of_traffic_together() {
    let folder = tempfile::tempdir().unwrap();
    let store = FolderStore::new(folder.path());
    let fleet = replicas(&store, 20, Training::new().min_interval(Duration::ZERO));
    settle(&fleet, events).await;
    settle(&fleet, log_lines).await;
    let names = std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
    let models = names.filter(|name| name.extension().is_some_and(|kind| kind == "model")).count();
    assert!((2..=5).contains(&models), "{models}");
}

#[tokio::test]
async fn replicas_at_rest_take_up_the_model_of_a_newcomer() {
    log::listen();
    let store = Full::default();
    let mut fleet = replicas(&store, 5, Training::new().min_interval(Duration::MAX));
    settle(&fleet, events).await;

    // It is published before the others' traffic changes, so at first it does not serve them.
    let newcomer = replicas(&store, 1, Training::new());
    let fetches = |model: Model| log::count(&format!("fetched a model {}", model.id()));
    let has_been_tried =
        || suits(&newcomer[0], log_lines) && newcomer[0].model("").map(fetches) >= Some(5);
    send_until(&[(&fleet, events), (&newcomer, log_lines)], has_been_tried).await;
    assert!(fleet.iter().all(|producer| suits(producer, events)));

    fleet.extend(newcomer);
    settle(&fleet, log_lines).await;
    assert_eq!(store.0.shelf().files.len(), 2);
}

#[tokio::test]
async fn two_services_under_one_name_each_get_and_find_their_own_model() {
    let store = Full::default();
    let [trades, logs] = [(); 2].map(|()| replicas(&store, 10, Training::new()));
    let services = [(&trades[..], events as Shape), (&logs[..], log_lines)];
    let all_suited = || {
        services.iter().all(|(fleet, shape)| fleet.iter().all(|producer| suits(producer, *shape)))
    };
    send_until(&services, all_suited).await;
    for (_, shape) in services {
        let restarted = replicas(&store, 1, Training::new());
        model_after_one_message(&restarted[0], "", shape).await;
        without_hanging(async {
            while !suits(&restarted[0], shape) {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        })
        .await;
    }
    assert_eq!(store.0.shelf().files.len(), 2);
}

/// Sends a message a minute on a paused clock, and counts them until `done`.
async fn trickle(producer: &Producer, shape: Shape, done: impl Fn() -> bool) -> usize {
    for (count, message) in shape(5, 250).iter().enumerate() {
        if done() {
            return count;
        }
        producer.pack("", message).unwrap();
        tokio::time::sleep(Duration::from_secs(60)).await;
    }
    usize::MAX
}

/// A store whose roster has a model for each of `shapes`, the last one first.
async fn store_for(shapes: &[Shape]) -> Full {
    let store = Full::default();
    for &shape in shapes {
        settle(&replicas(&store, 1, Training::new()), shape).await;
    }
    store
}

#[tokio::test(start_paused = true)]
async fn a_slow_producer_finds_a_model_that_comes_late_and_follows_its_traffic() {
    let store = store_for(&[events, log_lines]).await;
    let files = std::mem::take(&mut store.0.shelf().files);
    let producer =
        Producer::builder(Config::default()).self_training(store.clone(), Training::new());
    let producer = producer.build().unwrap();
    trickle(&producer, events, || producer.stats().messages == 70).await;

    store.0.shelf().files = files;
    assert_eq!(trickle(&producer, events, || suits(&producer, events)).await, 1);
    trickle(&producer, events, || producer.stats().messages == 200).await;
    assert!(trickle(&producer, log_lines, || suits(&producer, log_lines)).await <= 128);
}

#[tokio::test(start_paused = true)]
async fn a_given_model_outlasts_an_odd_first_message_but_not_a_change_of_traffic() {
    let (store, given) = (store_for(&[log_lines]).await, Model::train(events(1, 300)).unwrap());
    let producer = Producer::builder(Config::default().model(given.clone()).unwrap());
    let producer = producer.self_training(store, Training::new()).build().unwrap();
    trickle(&producer, log_lines, || producer.stats().messages == 1).await;
    trickle(&producer, events, || producer.stats().messages == 200).await;
    assert_eq!(producer.model(""), Some(given));
    assert!(trickle(&producer, log_lines, || suits(&producer, log_lines)).await <= 128);
}

/// The store of a group named `trades`, whose roster starts with a model that has been removed.
fn golden_store() -> (tempfile::TempDir, Model) {
    let folder = tempfile::tempdir().unwrap();
    for file in std::fs::read_dir(data_path("golden/notes")).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
    }
    let model = Model::load(data_path("golden/v1/trained.model")).unwrap();
    model.save(folder.path().join(format!("{}.model", model.id()))).unwrap();
    (folder, model)
}

#[tokio::test]
async fn golden_notes_lead_a_group_and_no_other_to_its_model() {
    let (folder, model) = golden_store();
    let producer = Producer::builder(Config::default())
        .model_per(|topic| topic)
        .self_training(FolderStore::new(folder.path()), Training::new())
        .build()
        .unwrap();
    producer.pack("other", &events(77, 1)[0]).unwrap();
    assert_eq!(model_after_one_message(&producer, "trades", events).await, model);
    assert_eq!(producer.model("other"), None);
}

#[tokio::test]
async fn no_note_keeps_a_fleet_from_its_model() {
    let store = Full::default();
    settle(&replicas(&store, 1, Training::new()), events).await;
    let names: Vec<_> = store.0.shelf().notes.keys().cloned().collect();
    assert!(names[0].ends_with(".claim") && names[1].ends_with(".current"), "{names:?}");

    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let (id, wrong) = (model().id(), skrot_models()[0].clone());
    for text in [
        // Its holder died eight seconds ago.
        format!("training 0123456789abcdef {}", now - 8),
        format!("training 0123456789abcdef {}", u64::MAX),
        format!("model {id} NaN\nmodel {id} -1\nmodel {} 0.1\nmodel\n\0", wrong.id()),
    ] {
        let store = Full(Mock::holding(std::slice::from_ref(&wrong)));
        store.0.shelf().notes.extend(names.iter().map(|name| (name.clone(), text.clone())));
        settle(&replicas(&store, 3, Training::new()), events).await;
    }
}

#[tokio::test]
async fn when_no_model_pays_only_the_first_replica_finds_out_by_training() {
    let sealed: Shape = |seed, count| {
        let mut next = numbers(seed);
        (0..count).map(|_| (0..200).map(|_| next() as u8).collect()).collect()
    };
    let store = Full::default();
    let finished_claim = || {
        let notes = store.0.shelf().notes.clone();
        notes.into_values().find(|note| note.starts_with("done"))
    };
    let first = replicas(&store, 1, Training::new());
    send_until(&[(&first, sealed)], || finished_claim().is_some()).await;
    let claim = finished_claim().unwrap();
    assert!(claim.contains(" futile "), "{claim}");

    // Each of the others has many times the samples that it needs, and the time to use them.
    let (others, rounds) = (replicas(&store, 5, Training::new()), std::cell::Cell::new(0));
    send_until(&[(&others, sealed)], || rounds.replace(rounds.get() + 1) > 200).await;
    assert_eq!((finished_claim(), models_of(&others)), (Some(claim), [None].into()));

    // A replica whose messages do compress is not put off.
    settle(&replicas(&store, 1, Training::new()), events).await;
}
