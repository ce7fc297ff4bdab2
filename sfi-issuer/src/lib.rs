//! Hand signed-in customers to outside service providers.
