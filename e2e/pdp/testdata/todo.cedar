// The gateway scenario.
permit (principal is identity, action == Action::"GET", resource is route);

permit (principal is identity, action in [Action::"POST", Action::"PUT", Action::"DELETE"], resource is route)
when { principal.roles.contains("editor") };

// The todo scenario.
permit (principal is user, action in [Action::"can_read_user", Action::"can_read_todos"], resource);

permit (principal is user, action == Action::"can_create_todo", resource)
when { principal.roles.contains("editor") };

permit (principal is user, action in [Action::"can_update_todo", Action::"can_delete_todo"], resource)
when { principal.roles.contains("editor") && resource.ownerID == principal.email };

permit (principal is user, action == Action::"can_delete_todo", resource)
when { principal.roles.contains("admin") };

permit (principal is user, action == Action::"can_update_todo", resource)
when { principal.roles.contains("evil_genius") };
