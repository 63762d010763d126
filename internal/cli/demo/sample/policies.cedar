permit (principal in group::"staff", action == Action::"can_read", resource is document);

permit (principal, action == Action::"can_delete", resource is document)
when { resource has owner };

@reason_user("Only its owner may delete a document.")
forbid (principal, action == Action::"can_delete", resource is document)
unless { resource has owner && resource.owner == principal };
