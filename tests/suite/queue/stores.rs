//! The store in a folder.

use super::*;

#[tokio::test]
async fn a_folder_takes_many_writers_and_ignores_strangers() {
    let folder = tempfile::tempdir().unwrap();
    let (store, model) = (FolderStore::new(folder.path().join("models")), model());
    assert_eq!(store.find(model.id().tag()).await.unwrap(), []);
    join_all((0..8).map(|_| store.put(&model))).await.into_iter().for_each(Result::unwrap);
    std::fs::write(folder.path().join("models/notes.model"), "not a model").unwrap();
    assert_eq!(store.find(model.id().tag()).await.unwrap(), [model.id()]);
    assert_eq!(std::fs::read_dir(folder.path().join("models")).unwrap().count(), 2);
    assert_eq!(consumer_of(store).unpack(needing(&model).0).await.unwrap(), needing(&model).1);
}

#[tokio::test]
async fn a_folder_keeps_notes_and_no_name_leads_out_of_it() {
    let folder = tempfile::tempdir().unwrap();
    let store = FolderStore::new(folder.path().join("models"));
    assert_eq!(store.read_note("a1.current").await.unwrap(), None);
    for text in ["first", "second"] {
        store.write_note("a1.current", text).await.unwrap();
        assert_eq!(store.read_note("a1.current").await.unwrap().unwrap(), text);
    }
    for name in ["", "../up", "/root", "a..b", &model().id().to_string()] {
        let error = store.write_note(name, "").await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidInput, "{name}");
    }
}
