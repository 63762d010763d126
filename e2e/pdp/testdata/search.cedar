permit (principal is user, action in [Action::"view", Action::"edit", Action::"delete"], resource is record)
when { resource.owner == principal.id };

permit (principal is user, action == Action::"view", resource is record)
when { resource.department == principal.department || principal.role == "manager" };

permit (principal is user, action == Action::"edit", resource is record)
when { resource.department == principal.department && principal.role == "manager" };
