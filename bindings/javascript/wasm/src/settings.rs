//! The package's options, as changes to a `Config`.

use tightwire::{Algorithm, Config, Result};

use crate::{Objects, object::MISUSE};

/// `value` is a size, a truth value, a model's handle, or a bit for each of `Algorithm::ALL`.
/// Infinity gives the largest size.
pub fn change(config: Config, option: &str, value: f64, objects: &mut Objects) -> Result<Config> {
    let size = value as usize;
    Ok(match option {
        "memory" => config.memory(size)?,
        "checks" => config.checks(size != 0),
        "maxMessage" => config.max_message(size),
        "maxTotal" => config.max_total(value as u64),
        "maxMemory" => config.max_memory(size),
        "requireFinish" => config.require_finish(size != 0),
        "acceptOnly" => {
            let chosen = Algorithm::ALL.iter().enumerate().filter(|(bit, _)| size >> bit & 1 == 1);
            config.accept_only(chosen.map(|(_, &algorithm)| algorithm))
        }
        "model" => config.model(objects.get(size)?.model()?.clone())?,
        "models" => config.accept_model(objects.get(size)?.model()?.clone()),
        _ => return Err(MISUSE),
    })
}
