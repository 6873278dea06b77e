//! One Ordo replica: data types, log, storage, peer links and HTTP.
